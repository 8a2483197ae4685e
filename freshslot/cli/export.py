"""`freshslot export`"""

from pathlib import Path

import click

from freshslot.cli._options import FILE, json_option, table_argument
from freshslot.cli._output import print_json, warn
from freshslot.cli._studies import check_output
from freshslot.errors import InputError


@click.command("export")
@table_argument
@click.option("--format", "form", required=True, type=click.Choice(["c", "json"]))
@click.option(
    "-o",
    "--output",
    required=True,
    type=FILE,
    metavar="PATH",
    help="A folder for the C sources, or the JSON file.",
)
@click.option(
    "--prefix",
    metavar="NAME",
    help="Names the two C files and starts every symbol.  [default: freshslot]",
)
@json_option
def command(table_path: Path, form: str, output: Path, prefix: str | None, as_json: bool) -> None:
    """Write a table as C99 for a microcontroller, or as JSON.

    \b
    Example:
      freshslot export cell.fst --format c -o firmware/ --prefix cell
      freshslot export cell.fst --format json -o cell.json
    """
    from freshslot.offline.export.c_sources import DEFAULT_PREFIX, export_c
    from freshslot.offline.export.json_file import export_json
    from freshslot.table.file import load_table, table_digest

    if form != "c" and prefix is not None:
        raise InputError("--prefix belongs to --format c; leave it out")
    table = load_table(table_path)
    for note in table.promise.notes if not table.promise.limits_kept else ():
        warn(f"{table_path}: {note}")
    if form == "c":
        written = export_c(table, output, DEFAULT_PREFIX if prefix is None else prefix)
        files = [written.header, written.source]
        memory = {
            "table_bytes": written.table_bytes,
            "state_bytes": written.state_bytes,
            "too_large_for_avr": written.too_large_for_avr,
        }
        needs = (
            f"\nbesides their code they need {written.table_bytes:,} bytes of flash and "
            f"{written.state_bytes:,} of RAM"
            + (", and a 32-bit target: no AVR can hold them" if written.too_large_for_avr else "")
        )
    else:
        check_output(output, table_path)
        export_json(table, output)
        files, memory, needs = [output], {}, ""
    paths = [str(path) for path in files]
    if as_json:
        print_json({"format": form, "digest": table_digest(table), "files": paths, **memory})
    else:
        # On stderr, so that -o /dev/stdout gives the JSON alone.
        click.echo(f"wrote {' and '.join(paths)}{needs}", err=True)
