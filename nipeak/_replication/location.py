"""Test whether a second map rules out a peak everywhere in a region.

A *peak* is a point that is level, and is the top of its hill. So a point is ruled out if the map
slopes there, or rises from it to a top, by more than noise explains. Each test needs the other: a
bump's flank is steep but little below its top, and its foot is level.

A region is ruled out if all of its points are. Its p-value is therefore the largest of theirs, and
needs no correction for their number (Berger, 1982). At a single point the two tests together could
err at twice the level. They are not corrected for that, because the rise test seldom errs at a true
peak, and the largest of many p-values is cautious already. ``benchmarks.replication`` measures it.
"""

import numpy as np

from .._core.arrays import Bools, Floats
from .._core.laws.score import ScoreLaw
from .._core.stat_map import StatMap
from .expectation import NODES, WEIGHTS
from .maps import PartMap

# In FWHM of the noise: a top is looked for at least so far away, and at most so far.
_NEAREST, _FARTHEST = 1.0, 6.0
# On the stabilized scale, a fall by this much is clear of noise: two SDs of a difference.
_CLEAR = 2 * np.sqrt(2)


def p_no_peak(first: PartMap, second: PartMap, points: Floats, sign: int, z: float) -> float:
    """Return the p-value of a peak of ``sign * second`` at any of a region's `points`.

    The region is that of a peak of ``sign * first``, of this `z`.
    """
    site, tops = second.domain.geometry.site, second.tops(sign)
    # The points could all miss a sharp top that lies between them.
    if np.isin(site(tops.position), site(points)).any() or second.is_clipped(points, sign).any():
        return 1.0

    values = sign * second.z_at(points)
    p = _p_level(second.stat_map, points, values, second.is_smooth(points))
    highest = points[[values.argmax()]]
    tops = tops[_rivals(first, second, highest, sign, z) & (tops.height > values.max())]
    distance, best = np.maximum(second.distance(highest, tops.position), _NEAREST), -np.inf
    for top in np.argsort(distance):
        if distance[top] <= _FARTHEST and tops.height[top] > best:  # no nearer top is as high
            best, near = tops.height[top], second.sites_within(highest, distance[top])
            p = np.minimum(p, _p_rise(second, values, best, near))
    return float(min(p.max(), 1))


def _rivals(first: PartMap, second: PartMap, start: Floats, sign: int, z: float) -> Bools:
    """Return which of the second map's tops the first's peak, of this `z`, could have moved to.

    The first map must be clearly lower there, or a weak peak would seem to move to a high
    neighbour. And no clear valley may lie on the way from `start`, or that has a top of its own.
    """
    tops, law, read = second.tops(sign).position, first.stat_map.law, second.domain.geometry.read
    place, lower = first.carry(second.space, tops)
    before = sign * first.domain.geometry.read(first.stat_map.stabilized, place[lower])
    lower[lower] = before < law.stabilize(np.array([z]))[0] - _CLEAR

    values = sign * second.stat_map.stabilized
    high = second.domain.mask & (values > read(values, start) - _CLEAR)
    hills = second.domain.graph.components(high)
    return np.asarray(lower & (read(hills, tops) == read(hills, start)))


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
    # Below zero a height is a shift of z, under every law.
    true = np.where(heights > 0, law.unstabilize(np.maximum(heights, 0)), heights)
    densities = law.euler_densities_at(np.full(len(true), top), true)
    # Near the top's own height the Euler characteristic falls, though peaks grow no rarer.
    count = np.maximum.accumulate(second.null_model(near).expected_count(densities))
    chance = np.interp(law.stabilize(z)[0][:, None] - NODES, heights, -np.expm1(-count), right=1)
    return np.asarray(chance @ WEIGHTS)
