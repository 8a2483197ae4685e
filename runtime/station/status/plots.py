"""Sparklines, as inline SVG."""

import math

import numpy as np

from freshslot.arrays import Floats

_WIDTH, _HEIGHT, _PAD = 120, 32, 2
_HEADROOM = 1.15


def sparkline(values: Floats, limit: float | None, label: str) -> str:
    """Steps from zero up, oldest on the left, with a dashed line at `limit`. NaN is left blank."""
    known = np.flatnonzero(~np.isnan(values))
    top = _HEADROOM * max(values[known].max(initial=0), limit or 0) or 1.0

    def height(value: float) -> str:
        return f"{_HEIGHT - _PAD - (_HEIGHT - 2 * _PAD) * value / top:.1f}"

    shapes = ""
    if len(known):
        step, floor = _WIDTH / len(values), height(0)
        line = "".join(
            f"V{height(value)}H{step * (place + 1):.1f}"
            for place, value in enumerate(values.tolist())
            if not math.isnan(value)
        )
        start = f"M{step * known[0]:.1f} "
        shapes += f'<path class="area" d="{start}{floor}{line}V{floor}Z"/>'
        shapes += f'<path class="line" d="{start}{height(values[known[0]])}{line}"/>'
    if limit is not None:
        shapes += f'<path class="limit" d="M0 {height(limit)}H{_WIDTH}"/>'
    frame = f'viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none"'
    return f'<svg {frame} role="img" aria-label="{label}">{shapes}</svg>'
