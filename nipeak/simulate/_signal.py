"""A smooth signal made of bumps, and its exact peaks."""

from collections.abc import Callable
from itertools import product
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from .._core.arrays import Bools, Floats
from .._core.peaks import first_of_each
from .._errors import InputError
from .._options import check_choice
from .._studies.arrays import as_floats


class _Profile(NamedTuple):
    """A bump and its slope as functions of q, the squared radius in half-widths."""

    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    largest_q: float


def _power_law(exponent: int, largest_q: float) -> _Profile:
    rate = 0.5 ** (1 / exponent) - 1
    return _Profile(
        lambda q: np.maximum(1 + rate * q, 0) ** exponent,
        lambda q: exponent * rate * np.maximum(1 + rate * q, 0) ** (exponent - 1),
        largest_q,
    )


_PROFILES = {
    "gaussian": _Profile(lambda q: 0.5**q, lambda q: np.log(0.5) * 0.5**q, 24.0),
    "compact": _power_law(3, 4.85),
    "heavy_tailed": _power_law(-3, 200.0),
}


class Signal:
    """A sum of bumps in world coordinates.

    On a surface, each bump is centred on the point of it that is nearest the given centre, and
    falls off with the distance along the surface, so it does not cross a sulcus. `Simulator`
    and `score` allow for that. The attributes below, and a call, are for a volume or an array.

    Parameters
    ----------
    centers : (n, d) array
        Where the bumps are. Use ``np.empty((0, d))`` for no signal.
    heights : float or (n,) array
        On the z scale, or as noncentralities. Negative bumps are minima.
    fwhm : float, (n,) or (n, d) array
        Each bump's full width at half maximum. A bump shaped like the noise's own
        autocorrelation has sqrt(2) times the noise's FWHM.
    profile : {"gaussian", "compact", "heavy_tailed"}
        With r the radius: a Gaussian, ``(1 - a r**2)**3`` or ``(1 + b r**2)**-3``.

    Attributes
    ----------
    peak_positions, peak_heights, peak_fwhm : (m, d), (m,) and (m, d) arrays
        The true peaks of the sum. Overlapping bumps move each other, and may merge.

    Examples
    --------
    >>> from nipeak.simulate import Signal
    >>> signal = Signal([[0, 0], [40, 0]], heights=[6, -4], fwhm=10)
    >>> signal.peak_heights.round(1)
    array([ 6., -4.])
    """

    __module__ = "nipeak.simulate"

    def __init__(
        self,
        centers: ArrayLike,
        heights: ArrayLike,
        fwhm: ArrayLike,
        *,
        profile: Literal["gaussian", "compact", "heavy_tailed"] = "gaussian",
    ) -> None:
        check_choice("profile", profile, tuple(_PROFILES))
        self._profile_name, self._profile = profile, _PROFILES[profile]
        self._centers, widths = as_floats("centers", centers), as_floats("fwhm", fwhm)
        if self._centers.ndim != 2 or not 1 <= self._centers.shape[1] <= 3:
            raise InputError(
                "centers must have shape (n, d) with d up to 3, but has shape "
                f"{self._centers.shape}."
            )
        try:
            self._heights = np.broadcast_to(as_floats("heights", heights), len(self._centers))
            widths = widths[:, None] if widths.ndim == 1 else widths
            self._half = np.broadcast_to(widths, self._centers.shape) / 2
        except ValueError:
            raise InputError(
                "heights and fwhm must each be one number, or have a row for each centre."
            ) from None
        finite = all(np.isfinite(a).all() for a in (self._centers, self._heights, self._half))
        if not (finite and self._heights.all() and (self._half > 0).all()):
            raise InputError(
                "centers must be finite, heights finite and non-zero, and fwhm positive."
            )
        self.ndim: int = self._centers.shape[1]
        self._tree = KDTree(self._centers)
        self.peak_positions, self.peak_heights, self.peak_fwhm = self._find_peaks()

    def __call__(self, points: ArrayLike) -> Floats:
        """Return the signal at some points.

        Parameters
        ----------
        points : (n, d) array
            World coordinates.

        Returns
        -------
        (n,) array
            The sum of the bumps there.

        Examples
        --------
        >>> from nipeak.simulate import Signal
        >>> Signal([[0, 0]], heights=6, fwhm=10)([[0, 0], [5, 0]])
        array([6., 3.])
        """
        return self._evaluate(as_floats("points", points).reshape(-1, self.ndim))[0]

    def _evaluate(self, points: Floats) -> tuple[Floats, Floats]:
        reach = np.sqrt(self._profile.largest_q) * self._half.max(initial=0)
        pairs = KDTree(points).sparse_distance_matrix(self._tree, reach, output_type="ndarray")
        point, bump = pairs["i"], pairs["j"]
        scaled = (points[point] - self._centers[bump]) / self._half[bump]
        q = (scaled**2).sum(axis=1)
        heights = self._heights[bump] * (q < self._profile.largest_q)
        value, gradient = np.zeros(len(points)), np.zeros(points.shape)
        np.add.at(value, point, heights * self._profile.value(q))
        slopes = 2 * (heights * self._profile.slope(q))[:, None] * scaled / self._half[bump]
        np.add.at(gradient, point, slopes)
        return value, gradient

    def _find_peaks(self) -> tuple[Floats, Floats, Floats]:
        """Climb from each centre, in steps scaled by the curvature of a lone bump."""
        position = self._centers.copy()
        for _ in range(2000):
            value, gradient = self._evaluate(position)
            top = np.copysign(np.maximum(np.abs(value), np.abs(self._heights)), self._heights)
            curvature = -2 * self._profile.slope(np.zeros(1)) * top[:, None]
            step = 0.8 * gradient * self._half**2 / curvature
            position += step
            if np.abs(step / self._half).max(initial=0) < 1e-8:
                break
        distinct = first_of_each(position, 1e-3 * self._half.min(initial=np.inf))
        return position[distinct], self(position[distinct]), 2 * self._half[distinct]

    def _some(self, chosen: Bools) -> "Signal":
        """Return the sum of some of the bumps."""
        own = (self._centers[chosen], self._heights[chosen], 2 * self._half[chosen])
        return Signal(*own, profile=self._profile_name)

    def _half_widths_on_surface(self) -> Floats:
        if np.ptp(self._half, axis=1).any():
            raise InputError("A surface has no axes for widths to refer to. Give one fwhm a bump.")
        return self._half[:, 0]

    def _on_grid(self, shape: tuple[int, ...], affine: Floats) -> Floats:
        """Return the signal at every voxel, adding each bump within its own box."""
        d, values = self.ndim, np.zeros(shape)
        inverse = np.linalg.inv(affine)
        corners = np.sqrt(self._profile.largest_q) * np.array(list(product((-1, 1), repeat=d)))
        for center, height, half in zip(self._centers, self._heights, self._half, strict=True):
            ends = (center + corners * half) @ inverse[:d, :d].T + inverse[:d, d]
            low, high = (
                np.clip(np.ceil(end), 0, shape).astype(int) for end in (ends.min(0), ends.max(0))
            )
            index = np.ix_(*map(np.arange, low, high))
            q = np.zeros(high - low)
            for row, middle, width in zip(affine[:d], center, half, strict=True):
                world = sum(row[j] * index[j] for j in range(d) if row[j]) + row[d]
                q += ((world - middle) / width) ** 2
            bump = height * self._profile.value(q) * (q < self._profile.largest_q)
            values[tuple(map(slice, low, high))] += bump
        return values
