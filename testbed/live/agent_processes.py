"""Starts a testbed's agents, and passes each the input lines of its own sources."""

import threading
from collections.abc import Mapping, Sequence

from freshslot.agents.samples import named_samples
from freshslot.files.quantities import some
from freshslot.testbed.live.processes import Child, Children

_SOURCE = "--source="


def start_agents(
    children: Children, common: Sequence[str], roles: Sequence[Sequence[str]], lines: int | None
) -> None:
    """`lines` is a file descriptor with samples in the form that `agent --stdin` takes."""
    routes: dict[str, tuple[Child, bytes]] = {}
    for role in roles:
        names = [word.removeprefix(_SOURCE) for word in role if word.startswith(_SOURCE)]
        label = f"the agent of {some(names)}" if names else "the receiver"
        samples = ["--stdin"] if names and lines is not None else []
        child = children.start(label, [*common, *role, *samples])
        for name in names:
            routes[name] = child, f"{name}\t".encode() if len(names) > 1 else b""
    if lines is not None:
        threading.Thread(target=_relay, args=(lines, routes), daemon=True).start()


def _relay(lines: int, routes: Mapping[str, tuple[Child, bytes]]) -> None:
    for name, sample in named_samples(lines, list(routes)):
        child, prefix = routes[name]
        child.tell(prefix + sample)
