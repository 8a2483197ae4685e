"""Checks that a table has one count for each sender. Each raises ValueError if it seems not to.

`link` is the columns that tell links apart, and `source` is the sender's column or NONE.
"""

from freshslot.links.traces.ordering import NEAR
from freshslot.links.traces.sample import FEWEST_STEPS, NONE, Sample

_NEARLY_ALL = 0.975


def refuse_mixed_senders(sample: Sample, counter: int, link: list[int], source: int) -> None:
    """Numbers that go up and down are often those of several links, told apart elsewhere."""
    steps = sample.steps(counter, link)
    if len(steps.changes) < FEWEST_STEPS or steps.disorder < 0.1:
        return
    for column in [at for at in sample.headed("source") if at not in link] + sample.unknown():
        finer = sample.steps(counter, [*link, column])
        enough = len(finer.changes) > 0.8 * len(steps.changes)
        if enough and finer.disorder < steps.disorder / 8 and finer.counts_up:
            raise ValueError(
                f"{sample.name(counter)} is out of order, but rises for each value of "
                f"{sample.name(column)}; give {sample.option('source', column)} if that is the "
                f"sender, or else {sample.option('source', source)}"
            )


def refuse_shared_count(sample: Sample, counter: int, link: list[int], source: int) -> None:
    """One count that is dealt out among the senders would show the others' packets as lost."""
    whole = sample.steps(counter, [column for column in link if column != source])
    is_one_count = len(whole.changes) >= FEWEST_STEPS and whole.share(1, NEAR) > _NEARLY_ALL
    if is_one_count and whole.success > 1.5 * sample.steps(counter, link).success:
        raise ValueError(
            f"{sample.name(counter)} is one count through all values of {sample.name(source)}; "
            f"give {sample.option('source', NONE)} if the rows are one link, or "
            f"{sample.option('source', source)} if each has its own count"
        )
