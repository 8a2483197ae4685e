"""CURVE keys, in ZeroMQ's certificate format, and the list of what each key may do."""

import tomllib
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import tomlkit
import zmq
from pydantic import BaseModel, ConfigDict, ValidationError
from zmq.utils import z85

from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.files.text import read_lines
from freshslot.limits import MAX_SCENARIO_BYTES

Role = Literal["source", "receiver", "subscriber"]

ALLOW_LIST_VERSION = 1
_KEY_LENGTH = 40


class KeyPair(NamedTuple):
    """Both in Z85 text."""

    public: str
    secret: str


class Permit(BaseModel):
    """One thing that a key may do."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str = ""
    key: str
    role: Role = "source"
    sources: tuple[str, ...] = ()
    """Whom it may send or listen for. A receiver with none listed may listen for all."""


class AllowList(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    version: int = ALLOW_LIST_VERSION
    keys: tuple[Permit, ...] = ()

    @cached_property
    def sources_by_key(self) -> dict[tuple[str | None, str], set[str] | None]:
        """By key and role; None stands for every source."""
        index: dict[tuple[str | None, str], set[str] | None] = {}
        for permit in self.keys:
            listed = index.setdefault((permit.key, permit.role), set())
            if not permit.sources:
                index[permit.key, permit.role] = None
            elif listed is not None:
                listed.update(permit.sources)
        return index

    def subscribers(self) -> set[str]:
        return {permit.key for permit in self.keys if permit.role == "subscriber"}

    def forbidden(self, key: str, role: Role, names: Sequence[str]) -> list[str]:
        """Those of `names` for which `key` may not act in this role."""
        allowed = self.sources_by_key.get((key, role), set())
        return [] if allowed is None else [name for name in names if name not in allowed]


def key_paths(stem: Path) -> tuple[Path, Path]:
    """The public file and the secret one."""
    return Path(f"{stem}.key"), Path(f"{stem}.key_secret")


def new_key_pair() -> KeyPair:
    return KeyPair(*(key.decode() for key in zmq.curve_keypair()))


def save_key_pair(pair: KeyPair, stem: Path) -> None:
    """Raises InputError if either file exists."""
    public_path, secret_path = key_paths(stem)
    for path in (public_path, secret_path):
        if path.exists():
            raise InputError(f"{path}: it exists, and a key is never replaced; choose another name")
    public = f'curve\n    public-key = "{pair.public}"\n'
    secret = f'{public}    secret-key = "{pair.secret}"\n'
    write_atomically(secret_path, secret.encode(), private=True)
    write_atomically(public_path, public.encode())


def load_public_key(path: Path) -> str:
    return _read_key(path, "public-key", "NAME.key")


def load_key_pair(path: Path) -> KeyPair:
    secret = _read_key(path, "secret-key", "NAME.key_secret")
    return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)


def load_allow_list(path: Path) -> AllowList:
    """Raises InputError."""
    return _parse_allow_list(_read_text(path), path)


def allow_list_with(permit: Permit, path: Path) -> str:
    """The text of the list at `path`, or of a new one, with `permit` added."""
    text = _read_text(path) if path.exists() else f"version = {ALLOW_LIST_VERSION}\n"
    entry = {name: value for name, value in permit.model_dump(mode="json").items() if value}
    text += "\n" + tomlkit.dumps({"keys": [entry]})
    _parse_allow_list(text, path)
    return text


def _parse_allow_list(text: str, path: Path) -> AllowList:
    try:
        fields = tomllib.loads(text)
        if fields.get("version", ALLOW_LIST_VERSION) != ALLOW_LIST_VERSION:
            raise InputError(
                f"{path}: version: this freshslot reads allow-lists of version "
                f"{ALLOW_LIST_VERSION}; upgrade freshslot"
            )
        allowed = AllowList.model_validate(fields)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not an allow-list ({error}); correct it") from error
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{path}: {first['loc'][-1]}: {first['msg'].lower()}; "
            "each [[keys]] entry takes name, key, role and sources"
        ) from error
    _check_permits(allowed.keys, path)
    return allowed


def _check_permits(permits: Sequence[Permit], path: Path) -> None:
    for number, permit in enumerate(permits, 1):
        where = f"{path}: entry {permit.name or number!r}"
        if not _is_key(permit.key):
            raise InputError(f"{where}: key: give the {_KEY_LENGTH} characters of a public key")
        if permit.role == "source" and not permit.sources:
            raise InputError(f"{where}: sources: list those that this key may send for")
        if permit.role == "subscriber" and permit.sources:
            raise InputError(f"{where}: sources: a subscriber reads the whole feed; remove them")


def _read_key(path: Path, label: str, usual_name: str) -> str:
    for line in _read_text(path).splitlines():
        name, _, value = line.partition("=")
        if name.strip() == label and _is_key(key := value.strip().strip("\"'")):
            return key
    raise InputError(f"{path}: it holds no {label}; give the {usual_name} of `freshslot keygen`")


def _read_text(path: Path) -> str:
    return "".join(line.rstrip("\r\n") + "\n" for line in read_lines(path, MAX_SCENARIO_BYTES))


def _is_key(text: str) -> bool:
    if len(text) != _KEY_LENGTH or not set(text.encode()) <= set(z85.Z85CHARS):
        return False
    # Five characters stand for four bytes, and the largest of them for more than that.
    groups = (text[start : start + 5].encode() for start in range(0, _KEY_LENGTH, 5))
    return all([z85.Z85MAP[char] for char in group] <= [82, 23, 54, 12, 0] for group in groups)
