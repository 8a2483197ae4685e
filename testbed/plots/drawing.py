"""What every plot shares: plain text, one look, and a file that is written whole."""

import io
import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from freshslot.errors import InputError
from freshslot.files.atomic import write_atomically
from freshslot.formatting import percent

_LONGEST_LABEL = 32
_LEGEND_ROWS = 16
# Without a date, the same picture gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_log = logging.getLogger(__name__)


def picture_format(path: str | Path) -> str:
    """The format that the file's name asks for. Raises InputError if there is none such."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _METADATA:
        raise InputError(f"{path}: not a kind of picture; end the name in .png, .svg or .pdf")
    return suffix


@contextmanager
def picture(path: str | Path | None, width: float = 7.5, height: float = 4.2) -> Iterator[Figure]:
    """Yield a figure of this many inches, and write it to `path`, if any, once it is drawn."""
    kind, content = "png" if path is None else picture_format(path), io.BytesIO()
    with matplotlib.rc_context(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        matplotlib.rc("text", usetex=False, parse_math=False)
        matplotlib.rc("axes.formatter", use_mathtext=False, useoffset=False)
        matplotlib.rc("axes.spines", top=False, right=False)
        matplotlib.rc("axes", grid=True, titlesize="medium")
        matplotlib.rc("grid", alpha=0.25)
        matplotlib.rc("lines", markersize=4)
        matplotlib.rc("svg", fonttype="none", hashsalt="freshslot")
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        if path is None:
            return
        figure.savefig(content, format=kind, dpi=120, metadata=_METADATA[kind])
    write_atomically(path, content.getvalue())
    if kind != "svg" and any(str(each.message).startswith("Glyph") for each in caught):
        _log.warning("%s: the font lacks some characters of a name; an .svg file keeps them", path)


def short(name: str) -> str:
    """Both ends of a long name, as names in a fleet tend to differ at the end."""
    half = _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[: half - 1]}…{name[-half:]}"


def add_legend(axes: Axes, handles: Sequence[Artist], labels: Sequence[str]) -> None:
    """To the right of the axes, where it hides no curve."""
    legend = axes.legend(
        handles,
        ["-"] * len(labels),
        fontsize="small",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=math.ceil(len(labels) / _LEGEND_ROWS) or 1,
    )
    # Set afterwards, as matplotlib takes a leading underscore to mean "leave this out".
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def log_percent_axes(axes: Axes) -> None:
    """Make both axes logarithmic, for shares that are shown as percentages."""
    axes.set(xscale="log", yscale="log")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        decades = LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,))
        axis.set_major_locator(decades if high > 5 * low else MaxNLocator(6))
        axis.set_major_formatter(FuncFormatter(lambda share, _: percent(share)))
        axis.set_minor_formatter(NullFormatter())
