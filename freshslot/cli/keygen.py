"""`freshslot keygen`"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from freshslot.cli._options import FILE, json_option
from freshslot.cli._output import print_json
from freshslot.errors import InputError

if TYPE_CHECKING:
    from freshslot.protocol.keys import Role


@click.command("keygen")
@click.argument("name", type=FILE)
@click.option(
    "--allow", type=FILE, metavar="FILE", help="Add the key to this allow-list, or start one."
)
@click.option("--source", "sources", multiple=True, metavar="NAME", help="A source it may act for.")
@click.option(
    "--role",
    type=click.Choice(["source", "receiver", "subscriber"]),
    help="What the allow-list lets it do.  [default: source]",
)
@click.option("--air", is_flag=True, help="Make keys for a gateway and its nodes.")
@json_option
def command(
    name: Path,
    allow: Path | None,
    sources: tuple[str, ...],
    role: "Role | None",
    air: bool,
    as_json: bool,
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep.

    With --air it makes the gateway's NAME.air_secret, unless that exists, and from it a
    NAME.SOURCE.air_key for the node of each --source.

    \b
    Example:
      freshslot keygen station
      freshslot keygen pump --allow allow.toml --source pump
      freshslot keygen viewer --allow allow.toml --role subscriber
      freshslot keygen cell --air --source pump --source tank
    """
    if air and (allow or role):
        raise InputError("--allow and --role are for the daemon's keys; leave them out with --air")
    if air:
        _make_air_keys(name, sources, as_json)
    else:
        _make_key_pair(name, allow, sources, role, as_json)


def _make_air_keys(name: Path, sources: tuple[str, ...], as_json: bool) -> None:
    from freshslot.agents.air.keys import make_air_keys

    files = [str(path) for path in make_air_keys(name, sources)]
    if as_json:
        print_json({"files": files})
    else:
        click.echo(f"Wrote {', '.join(files)}")


def _make_key_pair(
    name: Path, allow: Path | None, sources: tuple[str, ...], role: "Role | None", as_json: bool
) -> None:
    from freshslot.files.atomic import write_atomically
    from freshslot.protocol import keys

    if allow is None and (sources or role):
        raise InputError("--source and --role go into an allow-list; add --allow FILE")
    if allow is not None and not allow.parent.is_dir():
        raise InputError(f"{allow}: cannot write it; name a file in a folder that exists")
    pair = keys.new_key_pair()
    permit = keys.Permit(name=name.name, key=pair.public, role=role or "source", sources=sources)
    allow_list = "" if allow is None else keys.allow_list_with(permit, allow)
    keys.save_key_pair(pair, name)
    if allow is not None:
        write_atomically(allow, allow_list.encode())
    public, secret = map(str, keys.key_paths(name))
    if as_json:
        print_json({"public_key": pair.public, "public_file": public, "secret_file": secret})
    else:
        click.echo(f"Wrote {public} and {secret}" + (f"; added it to {allow}" if allow else ""))
