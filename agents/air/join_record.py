"""The joins that a gateway has answered, so that it knows a replayed one, after a restart too."""

import logging
from pathlib import Path

from freshslot.agents.air.tags import cmac
from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.files.folders import user_cache
from freshslot.radios.air_packets import JOIN_BYTES

_HEADER = b"FRESHJON\x01\x00"
# A node joins about once for each restart of either end.
_REMEMBERED = 100_000

_log = logging.getLogger(__name__)


def default_record(secret: bytes) -> Path | None:
    """One for each cell, in the user's cache; None if that cannot be written."""
    folder = user_cache() / "joins"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        _log.warning("%s: cannot record joins there (%s); give --joins", folder, error.strerror)
        return None
    return folder / cmac(secret, b"joins")[:8].hex()


class JoinRecord:
    """Without a `path` it lasts as long as the process. Raises InputError."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._packets: dict[bytes, None] = {}
        if path is not None:
            self._load(path)
            self._rewrite(path)

    def add(self, packet: bytes) -> bool:
        """Whether this authentic join is new."""
        if packet in self._packets:
            return False
        self._packets[packet] = None
        overfull = len(self._packets) >= 2 * _REMEMBERED
        if overfull:
            self._packets = dict.fromkeys(list(self._packets)[-_REMEMBERED:])
        try:
            if self._path is not None and overfull:
                self._rewrite(self._path)
            elif self._path is not None:
                with self._path.open("ab") as file:
                    file.write(packet)
        except (OSError, InputError) as error:
            _log.warning("%s: joins are no longer recorded (%s)", self._path, error)
            self._path = None
        return True

    def _load(self, path: Path) -> None:
        try:
            content = path.read_bytes()
        except FileNotFoundError:
            return
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}); check --joins") from error
        if content and not content.startswith(_HEADER):
            raise InputError(
                f"{path}: not a record of joins that this freshslot reads; check --joins"
            )
        # A last packet that a power cut tore is left out.
        starts = range(len(_HEADER), len(content) - JOIN_BYTES + 1, JOIN_BYTES)
        self._packets = dict.fromkeys(content[start : start + JOIN_BYTES] for start in starts)

    def _rewrite(self, path: Path) -> None:
        write_atomically(path, _HEADER + b"".join(self._packets))
