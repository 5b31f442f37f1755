"""A lower limit for the true map that holds for the top row, and for every top part of the table.

The limit is the lowest true height m at which noise would often enough give a peak as high as the
row's. Random field theory counts such peaks, by the expected Euler characteristic.

*Rank.* The i-th highest row is allowed i times the error rate. So the top row is covered on its
own, and the top i rows have that false coverage rate (Benjamini and Yekutieli, 2005).

*Zoom.* To test m, take the true signal to be min(map, m), and not m everywhere. Only the parts of
the search that look high can then give a high peak (Zrnic and Fithian, 2024).
"""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..detection.null_model import NullModel
from ..detection.search import Search

# The heights that are tested, as distances below the row on the stabilized scale. Only a t map
# with very few degrees of freedom has its limit among the far ones.
_STEP = 0.3
_DISTANCES = np.concatenate([np.arange(0, 9, _STEP), np.geomspace(9, 150, 12)])[::-1]
_ROWS_AT_ONCE = 512


def lower_limits(
    z: Floats, rank: Ints, searches: Sequence[Search], null: NullModel, rate: float
) -> Floats:
    """Return the limit for rows with these `z`, which are at this `rank` from one in their table.

    `searches` are all that the table was chosen from, and `null` is their law without signal.
    """
    law, excursions, limits = null.law, _Excursions(searches), np.empty(len(z))
    for some in chunks(len(z), _ROWS_AT_ONCE):
        tested = law.stabilize(z[some])[0][:, None] - _DISTANCES
        heights = law.true_height(tested)
        densities = law.euler_densities_at(np.repeat(z[some], len(_DISTANCES)), heights.ravel())
        # Near the row's own height the Euler characteristic falls, though peaks grow no rarer.
        rising = np.maximum.accumulate(np.maximum(densities, 0).reshape(-1, *tested.shape), axis=2)
        count = np.minimum(excursions.count(tested, rising), null.expected_count(list(rising)))
        # However many rows there are, none gets less room than a point chosen beforehand.
        chance = np.maximum(count / rank[some, None], rising[0])
        found = _first_crossing(tested, np.log(np.maximum(chance, 1e-300)), np.log(rate))
        limits[some] = law.true_height(found)
    return limits


class _Excursions:
    """The resel counts of the parts of the searches that lie above each level."""

    def __init__(self, searches: Sequence[Search]) -> None:
        sides = [
            (search, sign * search.stat_map.stabilized * search.sites)
            for search in searches
            for sign in search.null.signs
        ]
        top = max(values.max() for _, values in sides)
        self._step = max(_STEP, top / 250)
        # Column j is for the level (j - 1) steps. The first, below zero, has the whole search.
        self._resels = np.zeros((4, int(max(top, 0) / self._step) + 3))
        for search, values in sides:
            depth = (np.ceil(np.maximum(values, 0) / self._step) + search.sites).astype(np.uint8)
            counts = search.stat_map.domain.nested_resels(depth)
            self._resels[: len(counts), : counts.shape[1]] += counts

    def count(self, tested: Floats, densities: Floats) -> Floats:
        """Return the peaks to expect if the signal is the map cut off at each `tested` height.

        `densities` (4, rows, heights) are the Euler densities on a flat signal of those heights.
        From one height to the next the signal rises only where the map is above the lower one.
        """
        levels = self._step * (np.arange(self._resels.shape[1]) - 1)
        lower = np.column_stack([np.full(len(tested), -np.inf), tested[:, :-1]])
        resels = np.array([np.interp(lower, levels, counts) for counts in self._resels])
        added = (resels * np.diff(densities, axis=2, prepend=0)).sum(axis=0)
        return np.asarray(np.maximum(added, 0).cumsum(axis=1))


def _first_crossing(x: Floats, rising: Floats, level: float) -> Floats:
    """Return where each row of `rising` reaches `level`, linearly between the points `x`."""
    rows = np.arange(len(x))
    after = np.clip((rising < level).sum(axis=1), 1, x.shape[1] - 1)
    low, high = rising[rows, after - 1], rising[rows, after]
    fraction = np.clip((level - low) / np.maximum(high - low, 1e-12), 0, 1)
    return np.asarray((1 - fraction) * x[rows, after - 1] + fraction * x[rows, after])
