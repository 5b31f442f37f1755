"""Colours. Each ramp is monotonic in lightness, to suit greyscale print and colour blindness."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import Floats
from ..._record import Record

Ramp = tuple[str, ...]

#: For positive and negative values. On paper they stay light enough to carry black lines.
ON_WHITE = (
    ("#fee8b0", "#fdb863", "#f07f2e", "#cf4415"),
    ("#d9ecf7", "#9ccbe6", "#5b9fd0", "#3070b8"),
)
ON_ANATOMY = (
    ("#a81c07", "#e8590c", "#fca311", "#ffe95c"),
    ("#1d3fb0", "#1c7ed6", "#3bb8f0", "#a5f0ff"),
)
WIDTHS = ("#3b1f6b", "#2f6c8e", "#2fb07e", "#f4e61e")
BLUE, OBSERVED = "#1f5fa8", "#c24e00"


def shade(ramp: Ramp, fraction: Floats) -> Floats:
    """Return (..., 3) colours from 0 to 255, at these fractions of the way along a ramp."""
    stops = np.array([list(bytes.fromhex(color[1:])) for color in ramp])
    places = np.linspace(0, 1, len(ramp))
    return np.stack([np.interp(fraction, places, channel) for channel in stops.T], axis=-1)


def shown_values(record: Record) -> Floats:
    """Return the map, without its negative side unless that was searched.

    If clusters or `within_img` chose the rows, it is zero outside them.
    """
    values = record.values if record.chosen is None else record.values * record.chosen
    return values if record.settings.two_sided else np.maximum(values, 0)


def color_range(record: Record) -> tuple[float, float]:
    """Return the absolute values at which the ramps start and end."""
    top = float(np.abs(shown_values(record)).max())
    return record.stat_threshold, max(top, record.stat_threshold + 1)


def colors(values: NDArray[Any], ramps: tuple[Ramp, Ramp], low: float, high: float) -> Floats:
    """Return (..., 4) colours from 0 to 1 for signed values, transparent short of `low`."""
    fraction = (np.abs(values) - low) / (high - low)
    # Most of a picture is short of `low`, where only the sign matters.
    starts = np.array([[*shade(ramp, np.zeros(())) / 255, 0] for ramp in ramps])
    rgba, shown = starts.take(values < 0, axis=0), fraction >= 0
    for ramp, side in zip(ramps, (shown & (values >= 0), shown & (values < 0)), strict=True):
        rgba[side] = np.insert(shade(ramp, fraction[side]) / 255, 3, 1, axis=1)
    return rgba
