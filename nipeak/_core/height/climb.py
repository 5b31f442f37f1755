"""The *climb* of a t or F field: how much higher its observed peak is than it is at the true peak.

In a z field the mean climb is the paper's mean shift. In a t field, part of the climb is a local
dip in the variance estimate. Such dips are sharp, so the observed curvature overstates the
signal's, and the pedestal is the better guide. They also roughen the field, by an amount that
depends on the true height being tested. All values here are on the law's stabilized scale.
"""

from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..laws.base import Law
from ..paper.height import mean_shift
from .matching import Matches
from .pedestal import Pedestal, limit_shift

# For each dimension: the highest noise on a broad 3D top averages 2.5.
_CLIMB_ON_BROAD_TOP = 2.5 / 3
# The pedestal's weight falls to zero over this range of tested heights. Over a shorter one, a
# higher true peak could predict a lower observed one, and the pivot would not be monotone.
_FADE = 3 * _CLIMB_ON_BROAD_TOP
_MOST_STEPS = 100
_STEP = 1e-6


class Climb(NamedTuple):
    """Two estimates of n peaks' mean climb, for a gradient covariance of Lambda.

    `top` is the observed height of each peak.
    """

    from_curvature: Floats
    from_pedestal: Floats
    top: Floats

    @classmethod
    def to(cls, matches: Matches) -> Self:
        """Estimate the climb to each of the map's own peaks."""
        law, peaks, ndim = matches.stat_map.law, matches.peaks, matches.pedestal.ndim
        top, slope = law.stabilize(peaks.height)
        shell = matches.shell._replace(values=law.stabilize(matches.shell.values)[0])
        pedestal = Pedestal.under(top, shell, ndim)
        roughness = law.roughness(peaks.height, law.to_height(peaks.height))
        shift = mean_shift(peaks.curvature, matches.gradient_covariance) / slope
        from_curvature = limit_shift(shift * roughness, pedestal, roughness)
        # The highest spike on a broad top looks like a narrow peak. So the top is first lowered
        # by all that noise could have added, which gives the broadest bump that fits.
        most = _CLIMB_ON_BROAD_TOP * ndim
        from_pedestal = np.minimum(ndim * roughness / (2 * pedestal.curvature(most)), most)
        return cls(from_curvature / roughness, from_pedestal / roughness, top)

    def mean(self, tested: Floats, variance_share: Floats) -> Floats:
        """Blend the two. The pedestal's weight is the variance estimate's share of the noise's sd.

        The pedestal's estimate takes the top for a spike of noise, which it cannot be if the
        `tested` height is above it, so its weight fades there. Otherwise a narrow peak that noise
        has lowered would get too low an upper limit.
        """
        fade = np.clip(0.5 + (self.top - tested) / _FADE, 0, 1)
        gap = self.from_pedestal - self.from_curvature
        return self.from_curvature + fade * np.sqrt(variance_share) * gap

    def removed_from(self, z: Floats, true_height: Floats, law: Law) -> Floats:
        """Return the z at a true peak of this height from which the field would climb to `z`.

        Newton's method solves x + mean * roughness(x) = top. The roughness is that at the true
        peak x. At the top, a t far above the tested height would imply a tiny variance estimate,
        and so a gradient steep enough to explain any peak away.
        """
        height = np.maximum(true_height, 0)
        shift = self.mean(law.stabilize_height(height), law.variance_share(height))
        top = law.stabilize_height(law.to_height(z))
        x = top - shift
        for _ in range(_MOST_STEPS):
            here, ahead = (law.roughness_at(np.maximum(at, 0), height) for at in (x, x + _STEP))
            slope = 1 + np.maximum(shift * (ahead - here) / _STEP, -0.5)
            step = (x + shift * here - top) / slope
            x = x - step
            if not np.abs(step).max(initial=0) > 1e-10:
                break
        return law.from_height(law.unstabilize(x))
