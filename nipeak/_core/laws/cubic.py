"""A cubic spline, to tabulate a law.

SciPy's ``CubicSpline`` gives the same numbers, but importing it brings in all of its optimizers.
"""

import numpy as np
from scipy import linalg

from ..arrays import Floats

_CELLS = 2**15


class Cubic:
    """The not-a-knot spline through `y` at the rising knots `x` (de Boor, 1978, chapter 4).

    A `first_slope` takes the place of that condition at the start.
    """

    def __init__(self, x: Floats, y: Floats, first_slope: float | None = None) -> None:
        width = np.diff(x)
        secant = np.diff(y) / width
        slope = _slopes(x, secant, first_slope)
        excess = (slope[:-1] + slope[1:] - 2 * secant) / width
        bend = (secant - slope[:-1]) / width - excess
        self._pieces = np.array([x[:-1], y[:-1], slope[:-1], bend, excess / width])
        self._ends = np.append(x[1:-1], np.inf)
        # The piece in which each of many equal cells starts. This spares most values a search.
        self._start, self._cell = x[0], (x[-1] - x[0]) / _CELLS
        self._guide = self._ends.searchsorted(x[0] + self._cell * np.arange(_CELLS), "right")

    def __call__(self, x: Floats | float) -> Floats:
        """Return the spline's value."""
        h, a, b, c, d = self._locate(x)
        square = h * h
        return np.reshape(a + b * h + c * square + d * (square * h), np.shape(x))

    def slope(self, x: Floats | float) -> Floats:
        """Return its derivative."""
        h, _, b, c, d = self._locate(x)
        return np.reshape(b + c * h * 2 + d * (h * h) * 3, np.shape(x))

    def _locate(self, x: Floats | float) -> Floats:
        """Return each value's distance into its piece, and that piece's four coefficients."""
        flat = np.ravel(x)
        cell = np.fmin((flat - self._start) / self._cell, _CELLS)  # NaN goes last, and stays NaN
        piece = self._guide.take(cell.astype(np.intp), mode="clip")
        (further,) = np.nonzero(flat >= self._ends.take(piece))
        piece[further] = self._ends.searchsorted(flat[further], "right")
        found = self._pieces.take(piece, axis=1, mode="clip")
        np.subtract(flat, found[0], out=found[0])
        return np.asarray(found)


def _slopes(x: Floats, secant: Floats, first_slope: float | None) -> Floats:
    """Return the slopes at the knots that make the second derivative continuous."""
    width, (above, diagonal, below, target) = np.diff(x), np.zeros((4, len(x)))
    above[2:], diagonal[1:-1], below[:-2] = width[:-1], 2 * (width[:-1] + width[1:]), width[1:]
    target[1:-1] = 3 * (width[1:] * secant[:-1] + width[:-1] * secant[1:])
    # At either end, the third derivative is continuous too.
    above[1], below[-2] = x[2] - x[0], x[-1] - x[-3]
    for end, inner, span in ((0, 1, above[1]), (-1, -2, below[-2])):
        own = (width[end] + 2 * span) * width[inner] * secant[end]
        diagonal[end], target[end] = width[inner], (own + width[end] ** 2 * secant[inner]) / span
    if first_slope is not None:
        diagonal[0], above[1], target[0] = 1, 0, first_slope
    return np.asarray(linalg.solve_banded((1, 1), [above, diagonal, below], target))
