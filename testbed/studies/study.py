"""What regions and sweeps share."""

from collections.abc import Sequence

from freshslot.runtime.policies import Policy, PolicyLike, resolve_policy

OPTIMAL = "optimal"
DEFAULT_SLOTS = 200_000


def label_policies(policies: Sequence[PolicyLike], own: Sequence[str]) -> dict[str, Policy]:
    """Each policy once, by its name, numbered where two share one. Names in `own` stay bare."""
    labelled: dict[str, Policy] = {}
    for given in dict.fromkeys(policies):
        policy = Policy(str(given)) if given in own else resolve_policy(given)
        label, count = policy.name, 1
        while label in labelled or (label in own and given not in own):
            count += 1
            label = f"{policy.name} {count}"
        labelled[label] = policy
    return labelled
