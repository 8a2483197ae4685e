"""The topics of a source, whatever its name holds."""

from urllib.parse import quote

from freshslot.errors import InputError
from freshslot.files.quantities import shown

DEFAULT_PREFIX = "freshslot"

_RESERVED = "%/+#"
_LONGEST_TOPIC = 1024


def source_topic(prefix: str, name: str, leaf: str) -> str:
    """The name stays one level with no wildcard: such characters are percent-encoded."""
    level = "".join(
        quote(char, safe="") if char in _RESERVED or not char.isprintable() else char
        for char in name
    )
    return f"{prefix}/{level}/{leaf}"


def check_topic(topic: str, where: str, wildcards: bool) -> None:
    """Raises InputError for a topic at which a broker would hang up."""
    levels = topic.split("/")
    if wildcards:
        levels = [level for level in levels[: -1 if levels[-1] == "#" else None] if level != "+"]
    if not (topic.isprintable() and 0 < len(topic) <= _LONGEST_TOPIC):
        fix = f"give 1 to {_LONGEST_TOPIC:,} printable characters"
    elif any("+" in level or "#" in level for level in levels):
        fix = "+ must be a whole level, and # the last" if wildcards else "leave out + and #"
    else:
        return
    raise InputError(f"{where}: {shown(topic)} is not an MQTT topic; {fix}")
