"""The merge tree of a map: how its clusters appear and join as a threshold is lowered.

Each local maximum starts a cluster, and two clusters join at the saddle between them. By the
*elder rule*, the one with the lower peak ends there. That peak's height above the saddle is its
*persistence*, or prominence (Edelsbrunner and Harer, Computational Topology, 2010).
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ..arrays import Bools, Floats, Ints
from ..domains.graph import Graph
from ..shortcuts import in_pieces


class MergeTree:
    """The merge tree of the part of a map that is above zero, within a mask.

    The tree is built on *basins*, as there are far fewer of them than sites. A basin is the set of
    sites from which steepest ascent leads to one local maximum.

    Attributes
    ----------
    values : the map, by flat index.
    sites : the flat indices of the sites above zero.
    maxima : the flat index of each basin's local maximum.
    basin : the basin of each site, by flat index; -1 at or below zero.
    """

    def __init__(self, values: Floats, mask: Bools, graph: Graph) -> None:
        self.values = flat = values.reshape(-1)
        self.sites = sites = np.flatnonzero(mask & (values > 0))

        # Positive numbers are in the order of their bits. With each site's own number in place of
        # the last few bits, no two are tied, and the highest says which site it is.
        last_bits = 2 ** len(sites).bit_length() - 1
        keys = np.full(flat.size, -1)
        keys[sites] = flat[sites].astype(float).view(np.int64) & ~last_bits | np.arange(len(sites))

        # Point each site at its highest neighbour, and follow the pointers to a local maximum.
        uphill = graph.highest_around(keys.reshape(values.shape)).take(sites) & last_bits
        while not np.array_equal(uphill, further := uphill.take(uphill)):
            uphill = further
        is_maximum = uphill == np.arange(len(sites))
        self.maxima: Ints = sites[is_maximum]
        self.basin = np.full(flat.size, -1, np.int32)
        self.basin[sites] = (np.cumsum(is_maximum) - 1).take(uphill)

        ends, count = graph.borders(self.basin.reshape(values.shape)), len(self.maxima)
        pairs = in_pieces(lambda ends: _pair(self.basin[ends], count), ends)
        height = in_pieces(lambda ends: flat[ends].min(axis=0), ends)
        #: Each merge, highest first: two basins that touch, and the height of their saddle.
        self._merges = _spanning_forest(pairs, height, count)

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
        # NumPy sorts short integers by counting, which is far quicker than comparing them.
        basins = self.basin[self.sites].astype(np.min_scalar_type(len(self.maxima)))
        starts = np.append(0, np.cumsum(np.bincount(basins)))
        return self.sites[np.argsort(basins, kind="stable")], starts


def _pair(basins: Ints, count: int) -> Ints:
    """Return one number for each of (2, m) pairs of basins, whichever comes first."""
    return np.asarray(np.minimum(*basins) * np.int64(count) + np.maximum(*basins))


def _spanning_forest(pairs: Ints, height: Floats, count: int) -> list[tuple[int, int, float]]:
    """Return the maximum spanning forest of links between `pairs` of basins, highest first.

    The links that are left out only join basins that a higher path has joined already. The result
    is each remaining link's two basins, and its `height`.
    """
    pairs, highest = _highest_of_each(pairs, height)
    ends = np.array(np.divmod(pairs, max(count, 1)), np.int32)
    graph = sparse.csr_array((-highest, tuple(ends)), (count, count))
    forest = csgraph.minimum_spanning_tree(graph).tocoo()
    links = zip(forest.row.tolist(), forest.col.tolist(), (-forest.data).tolist(), strict=True)
    return sorted(links, key=lambda link: -link[2])


def _highest_of_each(labels: Ints, height: Floats) -> tuple[Ints, Floats]:
    """Return the labels that occur, in order, and the greatest of each one's positive heights."""
    # Most labels repeat many times. A hash table thins them out far quicker than a sort.
    size = len(labels) // 4 | 1
    place, owner, highest = labels % size, np.full(size, -1), np.zeros(size)
    owner[place] = labels
    owns = owner.take(place) == labels
    np.maximum.at(highest, place, height * owns)
    height = np.concatenate([highest[owner >= 0], height[~owns]])
    labels, place = np.unique(np.append(owner[owner >= 0], labels[~owns]), return_inverse=True)
    highest = np.zeros(len(labels))
    np.maximum.at(highest, place, height)
    return labels, highest
