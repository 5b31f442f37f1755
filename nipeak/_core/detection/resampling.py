"""P-values from the highest value and the largest cluster of resampled null maps.

The observed map counts as one of the resamples, so no p-value is zero (Nichols and Holmes, 2002).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Floats, Ints, chunks
from .search import Search

#: Takes (k, subjects) signs and a slice of the sites, and returns the k null statistics there.
NullStatistic = Callable[[Floats, slice], Floats]

_MAPS_AT_ONCE, _SITES_AT_ONCE = 200, 2048
# Null maps are in single precision, and one that repeats the observed map must tie with it.
_TIE = 1e-4


@dataclass(frozen=True)
class Tally:
    """What is kept of some null maps.

    Attributes
    ----------
    highest, largest : each map's highest z, and the extent of its largest cluster.
    as_large : the number of all their clusters that are as large as each observed one.
    clusters : the number of all their clusters.
    """

    highest: Floats
    largest: Floats
    as_large: Ints
    clusters: int

    def plus(self, other: "Tally") -> "Tally":
        """Return the tally of both sets of maps."""
        return Tally(
            np.append(self.highest, other.highest),
            np.append(self.largest, other.largest),
            self.as_large + other.as_large,
            self.clusters + other.clusters,
        )

    def peak_p_fwer(self, z: Floats) -> Floats:
        """Return the share of maps that have a site as high as each `z`."""
        return (1 + _count_as_large(self.highest, z)) / (1 + len(self.highest))

    def threshold(self, alpha: float) -> float:
        """Return the z above which `peak_p_fwer` is at most `alpha`."""
        allowed = int(alpha * (1 + len(self.highest)) + 1e-9) - 1
        return float(np.sort(self.highest)[-1 - allowed] / (1 - _TIE))

    def cluster_p_fwer(self, extent: Floats) -> Floats:
        """Return the share of maps that have a cluster of each `extent` or more."""
        return (1 + _count_as_large(self.largest, extent)) / (1 + len(self.largest))

    def cluster_tail(self) -> Floats:
        """Return the share of null clusters that are as large as each observed one."""
        return (1 + self.as_large) / (1 + self.clusters)


class Resampler:
    """Reduces null maps to a `Tally`. A null map has the masked sites of each search in turn."""

    def __init__(
        self, searches: Sequence[Search], statistic: NullStatistic, connectivity: int
    ) -> None:
        null = searches[0].null
        self._statistic, self._law, self._signs = statistic, null.law, null.signs
        self._level = float(null.law.to_statistic(null.pre_threshold))
        self._observed = np.concatenate([search.clusters.extent for search in searches])
        links, extents = [], []
        for search in searches:
            graph, mask = search.stat_map.domain.graph, search.stat_map.domain.mask
            ends = (np.cumsum(mask, dtype=np.int32) - 1)[graph.edges(mask, connectivity)]
            shape = (np.count_nonzero(mask),) * 2
            links.append(sparse.csr_array((np.ones(ends.shape[1], bool), tuple(ends)), shape))
            extents.append(graph.sizes(mask) * search.sites[mask] * search.clusters.resels_per_size)
        self._links, self._extents = sparse.block_diag(links, "csr"), np.concatenate(extents)

    def tally(self, flips: Floats) -> Tally:
        """Reduce the null maps of (k, subjects) signs. Threads may call this at the same time."""
        highest, above = np.full(len(flips), -np.inf), []
        for part in chunks(len(self._extents), _SITES_AT_ONCE):
            values, searched = self._statistic(flips, part), self._extents[part] > 0
            sides = [values if sign > 0 else -values for sign in self._signs]
            for side in sides if searched.any() else ():
                within = side if searched.all() else side[:, searched]
                highest = np.maximum(highest, within.max(axis=1))
            above.append([np.packbits(side > self._level, axis=1) for side in sides])

        largest, as_large, count = np.zeros(len(flips)), np.zeros(len(self._observed), int), 0
        for packed in zip(*above, strict=True):
            for k, bits in enumerate(np.hstack(packed)):
                extents = self._cluster_extents(np.flatnonzero(np.unpackbits(bits).view(bool)))
                largest[k] = extents.max(initial=largest[k])
                as_large += _count_as_large(extents, self._observed)
                count += len(extents)
        return Tally(self._law.to_z(highest), largest, as_large, count)

    def _cluster_extents(self, sites: Ints) -> Floats:
        labels = csgraph.connected_components(self._links[sites][:, sites], directed=False)[1]
        extents = np.bincount(labels, self._extents[sites])
        return np.asarray(extents[extents > 0])


def sign_flips(count: int, subjects: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield `count` rows of random signs, a batch at a time."""
    for start in range(0, count, _MAPS_AT_ONCE):
        yield np.sign(rng.random((min(_MAPS_AT_ONCE, count - start), subjects)) - 0.5)


def _count_as_large(null: Floats, observed: Floats) -> Ints:
    return np.asarray(len(null) - np.searchsorted(np.sort(null), observed * (1 - _TIE)))
