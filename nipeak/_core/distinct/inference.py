"""Which rows show a true maximum of their own, and a region that holds it.

The rows are taken from the highest down. One is *distinct* if it is too high to be noise alone,
and has a hill (see `persistence`) that reaches neither a higher row nor a higher row's hill. Its
region is the part of that hill which a `SummitTest` accepts. docs/distinct.md has the evidence.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..detection.null_model import NullModel
from ..height.pedestal import RADIUS, Pedestal
from ..laws.score import ScoreLaw
from ..location.region_floor import climb_on_bump
from ..location_tests.summit import SummitTest
from ..rows import Rows
from ..stat_map import StatMap
from .persistence import Hills, null_median

#: The share of the error rate for rows that are only noise. Each test of a region has the rest.
NOISE_SHARE = 0.5
#: A t or F peak that is only just high enough has often passed because the variance estimate dips
#: there, which steepens the map as well as raising it. So its region assumes a true height of at
#: most this many times its margin over the threshold. Far above the threshold that is no limit.
HEIGHT_PER_MARGIN = 3.5


@dataclass(frozen=True)
class Distinction:
    """Each row's prominence, and the index of the distinct row that it stands under, or -1.

    A distinct row stands under itself, and has a test of its true maximum's place in `tests`.
    """

    prominence: Floats
    parent: Ints
    tests: dict[int, SummitTest]


def distinguish(
    stat_map: StatMap, rows: Rows, null: NullModel, searched: Bools, reported: Bools, level: float
) -> Distinction:
    """Judge the rows on the map itself, however they were selected.

    Peaks were looked for in the `searched` sites, and the table has those in the `reported` ones.
    Nothing that is found of a row depends on the lower rows, so no threshold changes it.
    """
    rate = 1 - level
    sides = {
        sign: _RowsOfOneSign(stat_map, rows, sign, searched, reported)
        for sign in np.unique(rows.sign).tolist()
    }
    # A step-down test of the false discovery rate: the k-th distinct row is allowed k times as many
    # peaks of noise as the first. Without signal it controls the familywise rate.
    allowed = NOISE_SHARE * rate * np.arange(1, len(rows) + 1)
    thresholds, hills = null.critical_z(allowed), dict[int, Ints]()
    for row in np.argsort(-rows.z, kind="stable").tolist():
        if rows.z[row] < thresholds[len(hills)]:
            break
        hill = sides[rows.sign[row]].claim_hill(row, allowed[len(hills)] / null.sides)
        if hill is not None:
            hills[row] = hill

    prominence, parent = np.zeros(len(rows)), np.full(len(rows), -1)
    for side in sides.values():
        for row, own in side.parents(set(hills), null.pre_threshold).items():
            prominence[row], parent[row] = side.prominence(row), own
    tests = _summit_tests(stat_map, rows, hills, thresholds, (1 - NOISE_SHARE) * rate)
    return Distinction(prominence, parent, tests)


class _RowsOfOneSign:
    """The rows of one sign, placed in the merge trees of the map and of the smoothed map."""

    def __init__(
        self, stat_map: StatMap, rows: Rows, sign: int, searched: Bools, reported: Bools
    ) -> None:
        self._map = Hills.of_map(stat_map, sign, searched)
        self._smoothed = Hills.of_smoothed_map(stat_map, sign, searched)
        self._claimed = np.zeros(searched.size, bool)

        # A maximum that the table leaves out, as beyond a region of interest, still has ripples
        # that it does show. So such maxima take part as well, with -1 for their row.
        law, tree = stat_map.law, self._map.tree
        own, hidden = np.flatnonzero(rows.sign == sign), tree.maxima[~reported.flat[tree.maxima]]
        tops = np.append(law.stabilize(rows.z[own])[0] - null_median(law), tree.values[hidden])
        order = np.argsort(-tops, kind="stable")
        self._tops, self._sites = tops[order], np.append(rows.site[own], hidden)[order]
        self._rows = np.append(own, np.full(len(hidden), -1))[order].tolist()
        self._rank = {row: rank for rank, row in enumerate(self._rows) if row >= 0}
        self._saddle, self._elder = tree.saddles(self._sites)
        self._smoothed_saddle, self._smoothed_elder = self._smoothed.tree.saddles(self._sites)

    def prominence(self, row: int) -> float:
        """Return how far the map falls on the way from a row to a higher one, or to zero."""
        rank = self._rank[row]
        return max(float(self._tops[rank] - self._saddle[rank]), 0.0)

    def claim_hill(self, row: int, allowed: float) -> Ints | None:
        """Return a row's hill, if it has one that no higher row has claimed any part of.

        So many peaks of noise are `allowed` at each scale. If the row has a hill at both, the true
        maximum is on both.
        """
        rank = self._rank[row]
        site = int(self._sites[rank])
        at_each_scale = (
            self._map.hill(site, self._saddle[rank], allowed),
            self._smoothed.hill(site, self._smoothed_saddle[rank], allowed),
        )
        found = [hill for hill in at_each_scale if hill is not None]
        if not found:
            return None
        hill: Ints = reduce(np.intersect1d, found)
        if self._claimed[hill].any():
            return None
        self._claimed[hill] = True
        return hill

    def parents(self, distinct: set[int], pre_threshold: float) -> dict[int, int]:
        """Return each row's nearest distinct ancestor in the smoothed map's merge tree, or -1.

        Only merges above the pre-threshold count, since lower down all the noise joins up.
        """
        smoothed, parent = self._smoothed, list[int]()
        # A site below zero has the basin -1, whose infinite noise joins it to nothing.
        noise_sd = np.append(smoothed.noise_sd, np.inf)[smoothed.tree.basin[self._sites]]
        joined = self._smoothed_saddle > pre_threshold * noise_sd
        for row, elder, joins in zip(self._rows, self._smoothed_elder, joined, strict=True):
            parent.append(row if row in distinct else parent[elder] if joins else -1)
        return {row: parent[rank] for row, rank in self._rank.items()}


def _summit_tests(
    stat_map: StatMap, rows: Rows, hills: dict[int, Ints], thresholds: Floats, rate: float
) -> dict[int, SummitTest]:
    """Return the test, at this error rate, of where on its hill each row's true maximum is.

    `thresholds` has the z that the first of them had to pass, that of the second, and so on.
    """
    if not hills:
        return {}
    law, chosen = stat_map.law, np.array(list(hills))
    top, threshold = (law.stabilize(z)[0] for z in (rows.z[chosen], thresholds[: len(chosen)]))
    ceilings = law.unstabilize(np.minimum(HEIGHT_PER_MARGIN * (top - threshold), top))
    falls = _largest_falls(stat_map, rows, chosen, ceilings, rate)
    largest_score = ScoreLaw(stat_map.domain.ndim, law.effective_dof).quantile(1 - rate)
    return {
        row: SummitTest(
            position=rows.position[row],
            sign=int(rows.sign[row]),
            height=float(rows.z[row]),
            site=int(rows.site[row]),
            sites=sites,
            clipped=stat_map.flat_tops(int(rows.sign[row])).sites.flat[sites],
            z=stat_map.z.reshape(-1),
            law=law,
            ceiling=float(ceiling),
            largest_fall=float(fall),
            largest_score=largest_score,
        )
        for (row, sites), ceiling, fall in zip(hills.items(), ceilings, falls, strict=True)
    }


def _largest_falls(
    stat_map: StatMap, rows: Rows, chosen: Ints, ceilings: Floats, rate: float
) -> Floats:
    """Return how far below each chosen row, in z, the map can be at the true maximum.

    The foot of a narrow peak is level, so the score test alone would keep it in the region. But if
    the map is low all round a peak, noise cannot have climbed far from the true maximum. This is
    the bound that other rows' regions have too. It rules out nothing on a broad peak.
    """
    domain, law, z = stat_map.domain, stat_map.law, rows.z[chosen]
    top = law.stabilize(z)[0]
    shell = domain.shell(stat_map.field, rows.position[chosen], RADIUS)
    # A ridge is low all round on average, so a peak is judged by the shell's highest point.
    values = law.stabilize(rows.sign[chosen, None] * shell.values)[0]
    base = np.where(shell.weights > 0, values, -np.inf).max(axis=1)
    pedestal = Pedestal(top, np.where(np.isfinite(base), base, top), shell.error, domain.ndim)
    roughness = law.roughness(z, ceilings)
    climb = climb_on_bump(pedestal, roughness, rate)
    fall = z - law.from_height(law.unstabilize(top - climb))
    return np.where(rows.clipped[chosen], np.inf, fall)  # a clipped peak's top is unknown
