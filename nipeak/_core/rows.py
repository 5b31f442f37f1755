"""What the table says of a peak besides its intervals: its values, flags and cluster."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .arrays import Bools, Floats, Ints, close_pairs
from .detection.selection import Selection
from .peaks import Peaks
from .stat_map import StatMap

# Matches this close, in mm, are one peak.
_SAME_PEAK = 1e-4


@dataclass(frozen=True)
class Rows:
    """The table's rows: the reported peaks, with the values of the map itself there.

    Attributes
    ----------
    position, sign : those of each peak.
    site : the flat index of the highest site around it.
    z, site_z : ``sign * map`` at the position, and at that site.
    clipped : whether that is the value of a flat top, and so only a lower bound.
    """

    position: Floats
    sign: Ints
    site: Ints
    z: Floats
    site_z: Floats
    clipped: Bools

    def __len__(self) -> int:
        return len(self.sign)

    @classmethod
    def at(cls, peaks: Peaks, stat_map: StatMap) -> Self:
        """Read the map at each peak."""
        site, highest = stat_map.highest_sites(peaks)
        around = stat_map.domain.geometry.enclosing_sites(peaks.position)
        z = np.where((around == around[:, :1]).all(axis=1), highest, stat_map.at(peaks))
        return cls(peaks.position, peaks.sign, site, z, highest, peaks.flag == "plateau")


def flags(stat_map: StatMap, peaks: Peaks, bounded: Bools) -> NDArray[np.object_]:
    """Return each peak's own flag, with "unbounded" and "shared" where they apply."""
    found = peaks.flag.copy()
    found[(found == "") & ~bounded] = "unbounded"
    for row in np.unique(close_pairs(stat_map.domain.geometry.embed(peaks.position), _SAME_PEAK)):
        found[row] = f"{found[row]},shared".lstrip(",")
    return found


def clusters(selection: Selection, rows: Rows) -> tuple[Ints, Floats, dict[str, Floats]]:
    """Return the label, size and p-values of each row's cluster.

    If another tool chose the sites, a row's cluster is its piece of them. Otherwise a row can
    stand where no site passes the pre-threshold, and is then a cluster of its own highest site.
    Either has p-values only if it is also a cluster of the map at the pre-threshold.
    """
    search, found = selection.search, selection.search.clusters
    domain = search.stat_map.domain
    tested = np.where(rows.site_z > search.null.pre_threshold, found.labels.flat[rows.site], -1)
    label, size = tested, np.append(found.size, np.nan)[tested]
    if search.within is not None and (pieces := selection.pieces) is not None:
        label, members = pieces.flat[rows.site], pieces >= 0
        own_size = np.bincount(pieces[members], domain.graph.sizes(members))[label]
        tested, size = np.where(np.isclose(own_size, size), tested, -1), own_size * 1.0
    if (alone := label < 0).any():
        place = np.searchsorted(np.flatnonzero(domain.mask), rows.site[alone])
        size[alone] = domain.graph.sizes(domain.mask)[place]
    p_values = {name: np.append(p, np.nan)[tested] for name, p in selection.cluster_p.items()}
    return np.where(alone, -1 - rows.site, label), size, p_values
