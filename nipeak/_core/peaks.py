"""A smooth field and its peaks, in any domain."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Floats, Ints, close_pairs


class Field(Protocol):
    """A map as a smooth function of position."""

    @property
    def values(self) -> Floats:
        """The value at each site."""

    def derivatives(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the value (n,), gradient (n, d) and Hessian (n, d, d) at n positions."""


class FlatTops(NamedTuple):
    """Where a map is clipped: the sites on and beside its flat tops, and the centre of each."""

    sites: Bools
    centers: Floats


@dataclass(frozen=True)
class Peaks:
    """Peaks of ``sign * field``, one per row of each array, in their domain's coordinates.

    `curvature` is minus the Hessian (the paper's H). It is NaN where `flag` says
    that the peak is no smooth interior maximum: "edge" or "plateau".
    """

    position: Floats
    height: Floats
    curvature: Floats
    sign: Ints
    flag: NDArray[np.object_]

    def __len__(self) -> int:
        return len(self.height)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, f.name)[rows] for f in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Concatenate sets of peaks."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def flagged(
        cls, position: Floats, height: Floats, sign: Ints | int, flag: str, ndim: int
    ) -> Self:
        """Make peaks that have a place and a height but no curvature."""
        n = len(position)
        curvature = np.full((n, ndim, ndim), np.nan)
        return cls(position, height, curvature, np.full(n, sign), np.full(n, flag, object))

    def with_plateaus(self, centers: Floats, height: Floats, sign: int, above: float) -> Self:
        """Add a peak for each flat top, and keep only the peaks that are higher than `above`."""
        tops = self.flagged(centers, height, sign, "plateau", self.curvature.shape[-1])
        found = self.join([self, tops])
        return found[found.height > above]


def first_of_each(points: Floats, distance: float) -> Bools:
    """Keep the first of any points that lie within `distance` of each other."""
    keep = np.ones(len(points), bool)
    keep[close_pairs(points, distance)[1]] = False
    return keep
