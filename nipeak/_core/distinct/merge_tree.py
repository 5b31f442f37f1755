"""The merge tree of a map: how its clusters appear and join as a threshold is lowered.

Each local maximum starts a cluster, and two clusters join at the saddle between them. By the
*elder rule*, the one with the lower peak ends there. That peak's height above the saddle is its
*persistence*, or prominence (Edelsbrunner and Harer, Computational Topology, 2010).
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Bools, Floats, Ints, argsort_positive
from ..domains.graph import Graph
from ..shortcuts import in_pieces


class MergeTree:
    """The merge tree of the part of a map that is above zero, within a mask.

    The tree is built on *basins*, as there are far fewer of them than sites. A basin is the set of
    sites from which steepest ascent leads to one local maximum.

    Attributes
    ----------
    values : the map, by flat index.
    sites : the flat indices of the sites above zero, from the lowest to the highest.
    maxima : the flat index of each basin's local maximum.
    basin : the basin of each site, by flat index; -1 at or below zero.
    """

    def __init__(self, values: Floats, mask: Bools, graph: Graph) -> None:
        self.values = flat = values.reshape(-1)
        sites = np.flatnonzero(mask & (values > 0))
        self.sites: Ints = sites[argsort_positive(flat[sites])]
        rank, self.basin = (np.full(flat.size, -1, np.int32) for _ in range(2))
        rank[self.sites] = np.arange(len(sites))

        # Point each site at its highest neighbour, and follow the pointers to a local maximum.
        uphill = graph.highest_around(rank.reshape(values.shape)).take(self.sites)
        while not np.array_equal(uphill, further := uphill.take(uphill)):
            uphill = further
        is_maximum = uphill == np.arange(len(sites))
        self.maxima: Ints = self.sites[is_maximum]
        self.basin[self.sites] = (np.cumsum(is_maximum) - 1).take(uphill)

        ends, count = graph.borders(self.basin.reshape(values.shape)), len(self.maxima)
        pairs = in_pieces(lambda ends: _pair(self.basin[ends], count), ends)
        height = in_pieces(lambda ends: rank[ends].min(axis=0), ends)
        first, second, saddle = _spanning_forest(pairs, height, count)
        #: Each merge, highest first: two basins that touch, and the height of their saddle.
        self._merges: list[tuple[int, int, float]] = list(
            zip(first.tolist(), second.tolist(), flat[self.sites[saddle]].tolist(), strict=True)
        )

    def saddles(self, peaks: Ints) -> tuple[Floats, Ints]:
        """Apply the elder rule to some sites, which are given from the eldest to the youngest.

        Return the level at which each first shares a cluster with an elder one, and the position
        in `peaks` of that cluster's eldest. They are zero and -1 if it never does. A site in an
        elder one's basin is not separated from it at any level, so its level is infinite.
        """
        nobody, basins = len(peaks), self.basin[peaks]
        level, elder = np.where(basins < 0, 0.0, np.inf), np.full(len(peaks), -1)
        eldest = [nobody] * len(self.maxima)
        for peak in np.flatnonzero(basins >= 0).tolist():
            if eldest[basins[peak]] == nobody:
                eldest[basins[peak]], level[peak] = peak, 0.0
            else:
                elder[peak] = eldest[basins[peak]]

        joined = list(range(len(self.maxima)))  # leads from a basin to one that names its cluster

        def cluster_of(basin: int) -> int:
            while joined[basin] != basin:
                joined[basin] = joined[joined[basin]]
                basin = joined[basin]
            return basin

        for first, second, height in self._merges:
            a, b = cluster_of(first), cluster_of(second)
            if eldest[b] < eldest[a]:
                a, b = b, a
            if eldest[b] != nobody:
                level[eldest[b]], elder[eldest[b]] = height, eldest[a]
            joined[b] = a
        return level, elder

    def cluster(self, site: int, level: float) -> Ints:
        """Return the flat indices of the sites at or above a level that are connected to one."""
        joined, waiting = {int(self.basin[site])}, [int(self.basin[site])]
        while waiting:
            for other, height in self._neighbours[waiting.pop()]:
                if height >= level and other not in joined:
                    joined.add(other)
                    waiting.append(other)
        sites, starts = self._sites_by_basin
        found = np.concatenate([sites[starts[each] : starts[each + 1]] for each in sorted(joined)])
        return np.asarray(found[self.values[found] >= level])

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, float]]]:
        """For each basin, those that it merges with, and at what height."""
        neighbours: list[list[tuple[int, float]]] = [[] for _ in self.maxima]
        for a, b, height in self._merges:
            neighbours[a].append((b, height))
            neighbours[b].append((a, height))
        return neighbours

    @cached_property
    def _sites_by_basin(self) -> tuple[Ints, Ints]:
        """The sites sorted by basin, and where each basin starts among them."""
        sites = self.sites[argsort_positive(self.basin[self.sites])]
        return sites, np.searchsorted(self.basin[sites], np.arange(len(self.maxima) + 1))


def _pair(basins: Ints, count: int) -> Ints:
    """Return one number for each of (2, m) pairs of basins, whichever comes first."""
    return np.asarray(np.minimum(*basins) * np.int64(count) + np.maximum(*basins))


def _spanning_forest(pairs: Ints, height: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    """Return the maximum spanning forest of links between `pairs` of basins, highest first.

    Each link has a whole-number `height`. Those that are left out only join basins that a higher
    path has joined already. The result is each remaining link's two basins, and its height.
    """
    pairs, highest = _highest_of_each(pairs, height, count**2)
    ends = np.array(np.divmod(pairs, max(count, 1)), np.int32)
    forest = csgraph.minimum_spanning_tree(
        sparse.csr_array((-1.0 - highest, tuple(ends)), (count, count))
    ).tocoo()
    order = np.argsort(forest.data, kind="stable")
    return forest.row[order], forest.col[order], (-1 - forest.data[order]).astype(int)


def _highest_of_each(labels: Ints, height: Ints, count: int) -> tuple[Ints, Ints]:
    """Return those of `count` labels that occur, in order, and the greatest height of each."""
    if count <= 10 * len(labels):  # a table of them all is then far quicker than a sort
        highest = np.full(count, -1, height.dtype)
        np.maximum.at(highest, labels, height)
        found = np.flatnonzero(highest >= 0)
        return found, highest[found]
    # Otherwise labels share a smaller table, which thins out the repeats of one in each place.
    size = len(labels) // 4 + 1
    place, owner, highest = labels % size, np.full(size, -1), np.full(size, -1, height.dtype)
    owner[place] = labels
    owns = owner.take(place) == labels
    np.maximum.at(highest, place, np.where(owns, height, -1))
    labels = np.concatenate([owner[owner >= 0], labels[~owns]])
    height = np.concatenate([highest[owner >= 0], height[~owns]])
    heights = int(height.max(initial=0)) + 1
    keys = np.sort(labels * heights + height)
    return np.divmod(keys[np.diff(keys // heights, append=-1) != 0], heights)
