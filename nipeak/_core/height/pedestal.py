"""Judge how wide a peak is by the field around it.

The very top of a peak always looks narrow, because noise shapes it. The *pedestal*, the
field's mean on a shell around the peak, tells a narrow activation from a wide one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats
from ..domains.base import Shell

#: The shell's radius in correlation lengths (1.2 FWHM): clear of a noise bump's top.
RADIUS = 2.0
# The standard error of an observed curvature, in units of Lambda. An observed curvature below
# this may be noise, so it is raised to the pedestal's curvature, but never above this value.
_CURVATURE_ERROR = np.sqrt(3)
# The curvature is never taken to be less than this. That caps the shift at d, which is about as
# far as noise can climb.
_FLATTEST = 0.5


@dataclass(frozen=True)
class Pedestal:
    """The `top` of n peaks, and the mean of each one's shell as its `base`.

    Both are in units of the noise's standard deviation, as is the base's standard error.
    """

    top: Floats
    base: Floats
    base_error: Floats
    ndim: int

    @classmethod
    def under(cls, top: Floats, shell: Shell, ndim: int) -> Self:
        """Average each shell. One that misses the mask says nothing, and counts as flat."""
        base = (shell.weights * shell.values).sum(axis=1)
        return cls(top, np.where(shell.weights.any(axis=1), base, top), shell.error, ndim)

    def curvature(self, climb: Floats | float = 0.0, margin: float = 0.0) -> Floats:
        """Return the curvature, over Lambda, of a Gaussian bump through the top and the shell.

        The top is lowered by `climb`, and the shell raised by `margin` standard errors.
        """
        top = np.maximum(self.top - climb, 1e-3)
        ratio = np.clip((self.base + margin * self.base_error) / top, 1e-3, 1 - 1e-9)
        return np.asarray(-2 * top * np.log(ratio) / RADIUS**2)

    def mean_climb(self, roughness: Floats, ceiling: Floats | float, margin: float = 0.0) -> Floats:
        """Return the paper's mean shift on that bump, for a gradient of `roughness` Lambda.

        The bump's own top is the observed one less the climb, so this is a fixed point,
        at most `ceiling`.
        """
        climb = np.zeros(len(self.top))
        for _ in range(30):
            climb = np.minimum(self.ndim * roughness / (2 * self.curvature(climb, margin)), ceiling)
        return climb


def limit_shift(shift: Floats, pedestal: Pedestal, roughness: Floats | float = 1.0) -> Floats:
    """Return the paper's mean `shift`, capped at that of the smallest plausible curvature.

    A top that is flat by chance makes tr(H^-1 Lambda) / 2 arbitrarily large, and the interval far
    too low. The cost is that a true ridge, flat along one axis only, gets too small a shift.
    The gradient's covariance is `roughness` times Lambda.
    """
    least = np.clip(pedestal.curvature() / roughness, _FLATTEST, _CURVATURE_ERROR)
    return np.asarray(np.minimum(shift, pedestal.ndim / (2 * least)))
