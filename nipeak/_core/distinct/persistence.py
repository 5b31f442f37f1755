"""The persistence test: whether a row stands further above its saddle than noise would put it.

A row's *hill* is its cluster at a *critical drop* below the top. The true map is highest somewhere
on the hill. That place is a true local maximum unless it is on the hill's outline, and it can be
there only if noise has lifted the top above the outline by the whole drop. So the critical drop is
a random field threshold: the height that noise seldom reaches in the volume concerned.

The same test is made at two scales. Smoothing lifts a broad peak clear of its ripples, and all but
removes the spikes that a t map owes to its variance estimate. But it lowers a narrow peak and can
merge two, so the unsmoothed map is tested too.

Heights here are on the stabilized scale, where the noise has unit variance, and are measured from
the median that the map has without signal. That is zero except in an F map.
"""

from functools import lru_cache
from math import comb
from typing import Any, Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..domains.base import Domain
from ..laws.base import Law
from ..laws.gaussian import GAUSSIAN
from ..stat_map import StatMap
from .merge_tree import MergeTree

#: The percolation threshold, by dimension: the level at which the clusters of pure noise join
#: up, and so where its high peaks have their saddles. In 3D that is when they fill 16% of the
#: volume (Scher and Zallen, 1970), one standard deviation up. In fewer it is at most the median.
PERCOLATION = {1: 0.0, 2: 0.0, 3: 1.0}

# In standard deviations of the noise. A shallower hill is often one site, beside the true maximum.
_LEAST_DROP = 1.0
# The z at which thresholds are tabulated.
_Z = np.arange(0, 12, 0.01)
# The number of levels at which the resels of a map are counted.
_LEVELS = 4000


class Hills:
    """The hills of a map whose ripples follow a `law`, with noise counted in the `searched` sites.

    `noise_sd` has the noise's standard deviation at the top of each of the `tree`'s basins.
    """

    def __init__(
        self, tree: MergeTree, noise_sd: Floats, law: Law, domain: Domain[Any], searched: Bools
    ) -> None:
        self.tree, self.noise_sd, self._law, self._ndim = tree, noise_sd, law, domain.ndim
        density, values = domain.resel_density(), tree.values.take(tree.sites)
        self._all_resels = density.sum(where=searched, dtype=float)
        # The resels that lie above each level.
        resels = (density.take(tree.sites) * searched.take(tree.sites)).astype(float)
        span = 0, values.max(initial=1)  # the values' own range may be too narrow to divide
        counts, self._levels = np.histogram(values, _LEVELS, span, weights=resels)
        self._resels_above = np.append(np.cumsum(counts[::-1])[::-1], 0)

    @classmethod
    def of_map(cls, stat_map: StatMap, sign: int, searched: Bools) -> Self:
        """Return those of ``sign * map``."""
        law, domain = stat_map.law, stat_map.domain
        tree = MergeTree(sign * stat_map.stabilized - null_median(law), domain.mask, domain.graph)
        return cls(tree, np.ones(len(tree.maxima)), law.of_ripples(), domain, searched)

    @classmethod
    def of_smoothed_map(cls, stat_map: StatMap, sign: int, searched: Bools) -> Self:
        """Return those of its local mean, whose noise is nearly Gaussian under any law."""
        law, domain, smoothed = stat_map.law, stat_map.domain, stat_map.surround
        tree = MergeTree(sign * smoothed.mean - null_median(law), domain.mask, domain.graph)
        height = law.unstabilize(np.abs(stat_map.stabilized.flat[tree.maxima]))
        noise_sd = smoothed.noise_sd(tree.maxima, law.variance_share(height))
        return cls(tree, noise_sd, GAUSSIAN, domain, searched)

    def hill(self, site: int, saddle: float, allowed: float) -> Ints | None:
        """Return the hill of a row's site, or None if it would reach down to `saddle`.

        Suppose that the top above the site is only noise that rises from a flat signal. Signal that
        high can fill about twice the volume in which the map exceeds it, as noise is positive half
        of the time. The critical rise is the least beyond which no more than `allowed` such peaks
        are expected there. The drop is that rise, less the height of a noise peak's saddle. The row
        is known not to be noise alone, so a hill need not go below the saddles of pure noise.
        """
        tree, basin = self.tree, self.tree.basin[site]
        if tree.values[site] <= saddle:
            return None
        top, sd = tree.values[tree.maxima[basin]], self.noise_sd[basin]
        above = np.interp(top - sd * _tabulate(self._law)[0], self._levels, self._resels_above)
        # Smoothing divides the noise's variance and its resels by the same factor.
        resels = np.minimum(2 * above, self._all_resels) * sd**2
        rise = min(sd * critical_height(self._law, self._ndim, resels, allowed), top)
        drop = max(rise - sd * PERCOLATION[self._ndim], _LEAST_DROP * sd)
        level = min(top - drop, tree.values[site])
        return tree.cluster(site, level) if level > saddle else None


def critical_height(law: Law, ndim: int, resels: Floats | float, allowed: float) -> float:
    """Return the height above which noise has at most `allowed` peaks, in a cube of `resels`.

    The number of peaks is the expected Euler characteristic (Worsley et al., 1996). `resels` may
    have a value for each tabulated height. The result is infinite if no height is enough.
    """
    heights, densities = _tabulate(law)
    expected = sum(comb(ndim, k) * resels ** (k / ndim) * densities[k] for k in range(ndim + 1))
    first = np.flatnonzero(expected > allowed).max(initial=-1) + 1
    return float(heights[first]) if first < len(heights) else np.inf


@lru_cache(maxsize=16)
def null_median(law: Law) -> float:
    """Return the median of the stabilized map where there is no signal."""
    return float(law.stabilize(np.zeros(1))[0][0])


@lru_cache(maxsize=16)
def _tabulate(law: Law) -> tuple[Floats, list[Floats]]:
    """Return a range of heights, and the noise's Euler densities at them."""
    return law.stabilize(_Z)[0] - null_median(law), law.euler_densities(_Z)
