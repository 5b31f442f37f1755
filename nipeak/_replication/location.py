"""Test whether a second map rules out a peak everywhere in a region.

A *peak* is a point that is level, and is the top of its hill. So a point is ruled out if the map
slopes there, or rises from it to a top, by more than noise explains. Each test needs the other: a
bump's flank is steep but little below its top, and its foot is level.

A region is ruled out if all of its points are. Its p-value is therefore the largest of theirs, and
needs no correction for their number (Berger, 1982). That is cautious, so the two tests are not
corrected for each other either. ``benchmarks.replication`` measures the error rate.
"""

import numpy as np

from .._core.arrays import Bools, Floats
from .._core.laws.score import ScoreLaw
from .._core.stat_map import StatMap
from .._record import Record
from .._views.rows import is_distinct, signs
from .expectation import NODES, WEIGHTS
from .maps import PartMap, maps_of

# In FWHM of the noise: a top is looked for at least so far away, and at most so far.
_NEAREST, _FARTHEST = 1.0, 6.0
# On the stabilized scale, a fall by this much is clear of noise: two SDs of a difference.
_CLEAR = 2 * np.sqrt(2)


def moved_tops(first: Record, second: PartMap, row: int) -> Bools:
    """Return which of the second map's tops a distinct row of one part could have moved to.

    The row must be the nearest distinct one of its sign. And the first map must be clearly lower
    there, or a weak peak would seem to move to a high neighbour.
    """
    own, sign = maps_of(first)[first.space.kind], int(signs(first.table)[row])
    place, possible = own.carry(second.space, second.tops(sign).position)
    rows = np.flatnonzero(is_distinct(first.table) & (signs(first.table) == sign))
    nearest = rows[own.domain.geometry.nearest(own.rows(first)[0][rows], place[possible])]
    peak = own.stat_map.law.stabilize(first.table["z_score"].abs().to_numpy())[0][row]
    before = sign * own.domain.geometry.read(own.stat_map.stabilized, place[possible])
    possible[possible] = (nearest == row) & (before < peak - _CLEAR)
    return possible


def p_no_peak(second: PartMap, points: Floats, sign: int, possible: Bools) -> float:
    """Return the p-value of a peak of ``sign * map`` at any of a region's `points`."""
    site, read, tops = second.domain.geometry.site, second.domain.geometry.read, second.tops(sign)
    # The points could all miss a sharp top that lies between them.
    if np.isin(site(tops.position), site(points)).any() or second.is_clipped(points, sign).any():
        return 1.0

    values = sign * second.z_at(points)
    p = _p_level(second.stat_map, points, values, second.is_smooth(points))
    # A top beyond a clear valley is on another hill, and the region's has one of its own.
    highest, stabilized = points[[values.argmax()]], sign * second.stat_map.stabilized
    high = second.domain.mask & (stabilized > read(stabilized, highest) - _CLEAR)
    hills = second.domain.graph.components(high)
    tops = tops[possible & (read(hills, tops.position) == read(hills, highest))]
    distance, best = np.maximum(second.distance(highest, tops.position), _NEAREST), 0.0
    for top in np.argsort(distance):
        if distance[top] <= _FARTHEST and tops.height[top] > best:  # no nearer top is as high
            best, near = tops.height[top], second.sites_within(highest, distance[top])
            p = np.minimum(p, _p_rise(second, values, best, near))
    return float(min(p.max(), 1))


def _p_level(second: StatMap, points: Floats, z: Floats, smooth: Bools) -> Floats:
    """Test each point by its gradient. On the mask's edge a maximum can have one."""
    law, p = second.law, np.ones(len(points))
    if smooth.any():
        points, z = points[smooth], z[smooth]
        gradient = second.field.derivatives(points)[1]
        precision = np.linalg.inv(second.domain.gradient_covariance(points))
        score = np.einsum("ni,nij,nj->n", gradient, precision, gradient)
        score /= law.gradient_variance(z, law.to_height(z))
        p[smooth] = ScoreLaw(second.domain.ndim, law.effective_dof).tail(score)
    return p


def _p_rise(second: PartMap, z: Floats, top: float, near: Bools) -> Floats:
    """Return the chance of such a `top` in the `near` sites, were they as high as each point is.

    A point's true height is its `z` less its own noise, over which the chance is averaged.
    """
    law = second.stat_map.law
    heights = law.stabilize(np.array([top]))[0] - np.linspace(20, 0, 201)
    densities = law.euler_densities_at(np.full(len(heights), top), law.true_height(heights))
    # Near the top's own height the Euler characteristic falls, though peaks grow no rarer.
    count = np.maximum.accumulate(second.null_model(near).expected_count(densities))
    chance = np.interp(law.stabilize(z)[0][:, None] - NODES, heights, -np.expm1(-count), right=1)
    return np.asarray(chance @ WEIGHTS)
