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
@json_option
def command(
    name: Path, allow: Path | None, sources: tuple[str, ...], role: "Role | None", as_json: bool
) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep.

    \b
    Example:
      freshslot keygen station
      freshslot keygen pump --allow allow.toml --source pump
      freshslot keygen viewer --allow allow.toml --role subscriber
    """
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
