"""What `export`, `region`, `sweep` and `paper` share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from freshslot.cli._options import FILE, json_option, seed_option, stacked
from freshslot.errors import InputError
from freshslot.files.atomic import check_writable

if TYPE_CHECKING:
    from freshslot.testbed.studies.region import Region
    from freshslot.testbed.studies.sweep import Sweep

Result = TypeVar("Result", "Region", "Sweep")

running_options = stacked(
    click.option(
        "--slots",
        type=click.IntRange(1, 10**12),
        default=200_000,
        show_default=True,
        metavar="N",
        help="Measured slots of each simulation.",
    ),
    seed_option,
    click.option(
        "--workers",
        type=click.IntRange(1, 1024),
        metavar="K",
        help="Local processes.  [default: one a core]",
    ),
    click.option("--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address."),
    json_option,
)
csv_option = click.option(
    "--csv", "csv_path", type=FILE, metavar="FILE", help="Write the figures here."
)
plot_option = click.option(
    "--plot", "plot_path", type=FILE, metavar="FILE", help="Draw them: .png, .svg or .pdf."
)


def check_results(
    scenario_path: Path, policies: Sequence[str], csv_path: Path | None, plot_path: Path | None
) -> None:
    """Refuse now what would fail, or do harm, after a long run."""
    from freshslot.scenario.file import scenario_inputs
    from freshslot.testbed.plots.drawing import picture_format

    if plot_path is not None:
        picture_format(plot_path)
    if csv_path and plot_path and csv_path.resolve() == plot_path.resolve():
        raise InputError(f"{csv_path}: this is the plot too; give --csv another name")
    for path in filter(None, (csv_path, plot_path)):
        check_output(path, *scenario_inputs(scenario_path), *map(Path, policies))


@contextmanager
def save_results(
    result: Result,
    csv_path: Path | None,
    plot: Callable[[Result, Path], object],
    plot_path: Path | None,
) -> Iterator[None]:
    """Print within it: neither a closed pipe nor a full disk may cost the other its result."""
    try:
        yield
    finally:
        if csv_path is not None:
            result.write_csv(csv_path)
        if plot_path is not None:
            plot(result, plot_path)


def check_output(output: Path, *inputs: Path, is_scenario: bool = False) -> None:
    """Refuse to replace an input, or a scenario with anything else."""
    check_writable(output)
    if output.exists() and any(each.exists() and output.samefile(each) for each in inputs):
        raise InputError(f"{output}: this is the input; give the output another name")
    if not is_scenario and output.is_file() and output.suffix.lower() == ".toml":
        raise InputError(f"{output}: this looks like a scenario; give the output another name")
