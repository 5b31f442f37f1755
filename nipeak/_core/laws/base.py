"""What the pipeline asks of a statistic's distribution."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._options import Settings
from ..arrays import FOUR_LN_2, Floats


class Law(ABC):
    """The law of a statistic field, seen through its conversion to z.

    A value has up to four scales. The *statistic* is the user's z, t or F. Its *z* has the same
    tail probability without signal. A *height* is in the units of the parameter that signal sets:
    a mean, or a noncentrality. On the *stabilized* scale the noise has a variance near one,
    however strong the signal.

    Attributes
    ----------
    has_unit_variance : whether z keeps unit variance on signal, as the paper's split needs.
    lowest_height : zero if the statistic has no sign. Limits below it are raised to it.
    null_roughness : the factor on Lambda in z's gradient without signal, or a little less.
    null_sd : the SD on the stabilized scale without signal, roughly.
    dof : that of the variance estimate behind the statistic; inf if the variance is known.
    effective_dof : the same, less what heavy tails cost.
    """

    has_unit_variance: ClassVar[bool]
    lowest_height: ClassVar[float] = -np.inf
    null_roughness: ClassVar[float] = 1.0
    null_sd: ClassVar[float] = 1.0
    dof: float
    effective_dof: float

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Return the name and numbers that are saved, for `choice.restore_law`."""

    def check(self, settings: Settings) -> None:
        """Raise `InputError` for an option that has no sound meaning under this law."""
        return

    @abstractmethod
    def to_z(self, statistic: ArrayLike, /) -> Floats:
        """Return the z with the same tail probability."""

    @abstractmethod
    def to_height(self, z: ArrayLike, /) -> Floats:
        """Return the uncorrected height that `z` suggests."""

    def from_height(self, height: ArrayLike, /) -> Floats:
        """Invert `to_height`."""
        return self.to_z(height)

    def to_statistic(self, z: ArrayLike, /) -> Floats:
        """Invert `to_z`."""
        return self.to_height(z)

    @abstractmethod
    def log_p_peak(self, z: ArrayLike, pre_threshold: float, ndim: int) -> Floats:
        """Return the log chance that a null peak above the pre-threshold exceeds `z`."""

    @abstractmethod
    def chance_above(self, z: Floats, height: Floats) -> Floats:
        """Return the chance that a point of this true height exceeds `z`: a test's power."""

    @abstractmethod
    def euler_densities(self, z: Floats) -> list[Floats]:
        """Return the null Euler characteristic above `z` per resel, in 0 to 3 dimensions."""

    @abstractmethod
    def euler_densities_at(self, z: Floats, height: Floats) -> list[Floats]:
        """Return the same on a flat signal of this height."""

    @abstractmethod
    def gradient_variance(self, z: Floats, height: Floats | float) -> Floats:
        """Return the factor on Lambda in the covariance of z's gradient, on flat signal."""

    @abstractmethod
    def variance_share(self, height: Floats) -> Floats:
        """Return the share of the statistic's variance that comes from its denominator."""

    @abstractmethod
    def stabilize(self, z: Floats) -> tuple[Floats, Floats]:
        """Return `z` on a scale where its variance is near one at any height, and the slope."""

    @abstractmethod
    def stabilize_height(self, height: Floats) -> Floats:
        """Return a height on that scale."""

    @abstractmethod
    def unstabilize(self, stabilized: Floats) -> Floats:
        """Return the uncorrected height that a stabilized value suggests."""

    def true_height(self, stabilized: Floats) -> Floats:
        """Return the true height to test at each stabilized value.

        Below zero a height is a shift of z, under every law, so it needs no conversion.
        """
        return np.where(stabilized > 0, self.unstabilize(np.maximum(stabilized, 0)), stabilized)

    def of_ripples(self) -> "Law":
        """Return the law whose null peaks stand in for the ripples of noise on a signal."""
        return self

    def with_dof(self, dof: float) -> "Law":
        """Return the same statistic's law, if its variance estimate had so many df."""
        return self

    def expected_nearby(self, stabilized: Floats, correlation: Floats) -> Floats:
        """Return the stabilized value to expect of noise that is so correlated with each one."""
        return correlation * stabilized

    def error_ratio(self, z: Floats, height: Floats) -> Floats:
        """Return the likeliest estimated standard error over the true one, given both."""
        return np.ones_like(height)

    def roughness(self, z: Floats, height: Floats | float) -> Floats:
        """Return the factor on Lambda in the covariance of the stabilized field's gradient."""
        return np.asarray(self.gradient_variance(z, height) * self.stabilize(z)[1] ** 2)

    @abstractmethod
    def roughness_at(self, stabilized: Floats, height: Floats | float) -> Floats:
        """Return the same at a stabilized value."""

    @abstractmethod
    def log_density(self, z: Floats, height: Floats) -> Floats:
        """Return the log density of `z` at a point, up to a constant for each height."""


def scale_densities(z: Floats, shapes: list[Floats]) -> list[Floats]:
    """Return Euler densities from their `shapes` in 1 to 3 dimensions (Worsley et al., 1996)."""
    return [
        special.ndtr(-z),
        *(
            FOUR_LN_2 ** (k / 2) / (2 * np.pi) ** ((k + 1) / 2) * shape
            for k, shape in enumerate(shapes, start=1)
        ),
    ]
