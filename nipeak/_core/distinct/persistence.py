"""The persistence test: whether a row stands further above its saddle than noise would put it.

A row's *hill* is its cluster at a *critical drop* below the top. The true map is highest somewhere
on the hill. That place is a true local maximum unless it is on the hill's outline, and it can be
there only if noise has lifted the top above the outline by the whole drop. So the critical drop is
a random field threshold: the height that noise seldom reaches in the volume concerned.

The test is made at two scales. Smoothing lifts a broad peak clear of its ripples, and all but
removes the spikes that a t map owes to its variance estimate. But it lowers a narrow peak and can
merge two, so the unsmoothed map is tested too.

Heights here are on the stabilized scale, where the noise has unit variance, and are measured from
the median that the map has without signal. That is zero except in an F map.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from math import comb

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..detection.null_model import NullModel
from ..laws.base import Law
from ..laws.gaussian import GAUSSIAN
from ..stat_map import StatMap
from .merge_tree import MergeTree

#: The percolation threshold, by dimension: the level at which the clusters of pure noise join
#: up, and so where its high peaks have their saddles. In 3D that is when they fill 16% of the
#: volume (Scher and Zallen, 1970), one standard deviation up. In fewer it is at most the median.
PERCOLATION = {1: 0.0, 2: 0.0, 3: 1.0}

# The z at which thresholds are tabulated.
_Z = np.arange(0, 12, 0.01)
# The number of levels at which the resels of a map are counted.
_LEVELS = 4000


class MapHills:
    """The hills of ``sign * map``, with the noise counted in the sites that were `searched`."""

    def __init__(self, stat_map: StatMap, sign: int, searched: Bools) -> None:
        self._law, domain = stat_map.law, stat_map.domain
        self._ndim, values = domain.ndim, sign * stat_map.stabilized - null_median(self._law)
        self.tree = MergeTree(values, domain.mask, domain.graph)
        density, sites = domain.resel_density(), self.tree.sites
        self._all_resels = density.sum(where=searched, dtype=float)
        # The resels that lie above each level.
        resels = (density.take(sites) * searched.take(sites)).astype(float)
        span = 0, values.max(initial=1)  # the values' own range may be too narrow to divide
        counts, self._levels = np.histogram(values.take(sites), _LEVELS, span, weights=resels)
        self._resels_above = np.append(np.cumsum(counts[::-1])[::-1], 0)

    def hill(self, site: int, saddle: float, allowed: float) -> Ints | None:
        """Return the hill of a row's site, or None if it would reach down to `saddle`.

        Suppose that the row is only a peak of noise that rises above a flat signal. Signal that
        high can fill about twice the volume in which the map exceeds it, as noise is positive half
        of the time. The critical rise is the least beyond which no more than `allowed` such peaks
        are expected there. The drop is that rise, less the height of a noise peak's saddle.
        """
        top = self.tree.values[site]
        if top <= saddle:
            return None
        law = self._law.of_ripples()
        rise, _ = _tabulate(law)
        above = np.interp(top - rise, self._levels, self._resels_above)
        resels = np.minimum(2 * above, self._all_resels)
        drop = critical_height(law, self._ndim, resels, allowed) - PERCOLATION[self._ndim]
        level = top - max(drop, 0)
        return self.tree.cluster(site, level) if level > saddle else None


class SmoothedHills:
    """The hills of ``sign * map`` after smoothing, whose noise is nearly Gaussian under any law."""

    def __init__(self, stat_map: StatMap, sign: int) -> None:
        law, domain, smoothed = stat_map.law, stat_map.domain, stat_map.surround
        self._ndim, self._resels = domain.ndim, domain.resel_density().reshape(-1)
        self.tree = MergeTree(sign * smoothed.mean - null_median(law), domain.mask, domain.graph)
        height = law.unstabilize(np.abs(stat_map.stabilized.flat[self.tree.maxima]))
        #: The standard deviation of the smoothed noise, at the top of each basin.
        self.noise_sd = smoothed.noise_sd(self.tree.maxima, law.variance_share(height))

    def hill(self, site: int, saddle: float, allowed: float) -> Ints | None:
        """Return the hill of a row's site, or None if it would reach down to `saddle`.

        The drop is the threshold for the hill's own volume. A deeper drop makes a larger hill,
        which needs a deeper drop, so the hill is grown from the row's level until the two agree.
        """
        tree, level = self.tree, self.tree.values[site]
        while level > saddle:
            sites, sd = tree.cluster(site, level), self.noise_sd[tree.basin[site]]
            # Smoothing divides the noise's variance and its resels by the same factor.
            resels = self._resels[sites].sum() * sd**2
            drop = sd * critical_height(GAUSSIAN, self._ndim, resels, allowed)
            needed = tree.values[sites].max() - drop
            if needed >= level:
                return sites
            level = needed
        return None


def critical_height(law: Law, ndim: int, resels: Floats | float, allowed: float) -> float:
    """Return the height above which noise has at most `allowed` peaks, in a cube of `resels`.

    The number of peaks is the expected Euler characteristic (Worsley et al., 1996). `resels` may
    have a value for each tabulated height. The result is infinite if no height is enough.
    """
    _, densities = _tabulate(law)
    expected = sum(comb(ndim, k) * resels ** (k / ndim) * densities[k] for k in range(ndim + 1))
    return _least_height(law, np.asarray(expected), allowed)


def search_threshold(null: NullModel) -> Callable[[float], float]:
    """Return the height above which noise has at most a given number of peaks, in the search."""
    return partial(_least_height, null.law, null.expected_count(_tabulate(null.law)[1]))


def _least_height(law: Law, expected: Floats, allowed: float) -> float:
    """Return the tabulated height from which on the `expected` number is at most `allowed`."""
    heights, first = _tabulate(law)[0], np.flatnonzero(expected > allowed).max(initial=-1) + 1
    return float(heights[first]) if first < len(heights) else np.inf


@lru_cache(maxsize=16)
def null_median(law: Law) -> float:
    """Return the median of the stabilized map where there is no signal."""
    return float(law.stabilize(np.zeros(1))[0][0])


@lru_cache(maxsize=16)
def _tabulate(law: Law) -> tuple[Floats, list[Floats]]:
    """Return a range of heights, and the noise's Euler densities at them."""
    return law.stabilize(_Z)[0] - null_median(law), law.euler_densities(_Z)
