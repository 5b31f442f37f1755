"""The paper's three algorithms. Each has the same three steps.

1. Find the peaks of the *selection field* above the pre-threshold v: `candidates`.
2. Keep those above the threshold u of the truncated Gaussian test: see `detection`.
3. For each, take a peak of the *measured field* (`match`), and invert a pivot for the true peak's
   height (`height_pivot`) and one for its location (`location_precision`).

They differ in those two fields, and so in how much selection the pivots must allow for.
"""

from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats
from ..peaks import Field, Peaks
from ..tails import Pivot
from . import height, location, randomization


class Data(Protocol):
    """The observed field Y, and what the algorithms need of the space that it lies in."""

    @property
    def z(self) -> Floats:
        """Y at each voxel or vertex."""

    @property
    def field(self) -> Field:
        """Y as a smooth function."""

    def field_through(self, values: Floats) -> Field:
        """Return the smooth function through other values."""

    def peaks_of(self, field: Field, above: float, sign: int) -> Peaks:
        """Return the peaks of ``sign * field`` that are higher than `above`."""

    def nearest(self, options: Peaks, selected: Peaks) -> Peaks:
        """Return the one of `options` that is nearest each selected peak."""


class Truncation(NamedTuple):
    """A peak of the measured field of height y is selected with chance Psi((threshold - y) / sd).

    `threshold` has a value for each peak. An `sd` of zero is a hard threshold.
    """

    threshold: Floats
    sd: float


class Standard:
    """Algorithm 1: select the peaks of Y, and measure those same peaks."""

    #: The variance of the measured field's noise.
    variance = 1.0

    def __init__(self, data: Data) -> None:
        self.data = data
        self.selection_field = self.measured_field = data.field

    def candidates(self, pre_threshold: float, sign: int) -> Peaks:
        """Return the selection field's peaks above v (equation 3)."""
        return self.data.peaks_of(self.selection_field, pre_threshold, sign)

    def match(self, selected: Peaks, sign: int) -> Peaks:
        """Return the measured field's peak that is nearest each selected one, however low it is."""
        if self.measured_field is self.selection_field:
            return selected
        return self.data.nearest(self.data.peaks_of(self.measured_field, -np.inf, sign), selected)

    def truncation(self, threshold: Floats, shift: Floats) -> Truncation | None:
        """Return how selection at u acts on peaks with these mean shifts; None if it does not."""
        return Truncation(threshold, 0.0)

    def height_pivot(self, observed: Floats, shift: Floats, threshold: Floats) -> Pivot:
        """Return the truncated Gaussian pivot (equation 8)."""
        return Pivot(height.truncated_gaussian_pivot, (observed, shift, threshold), observed)

    def location_precision(self, peaks: Peaks, gradient_covariance: Floats) -> Floats:
        """Return the matrix of the Wald pivot (equation 9)."""
        return location.wald_precision(peaks.curvature, gradient_covariance)


class Carve(Standard):
    """Algorithm 2: select the peaks of Y_sel, and measure the nearest peaks of Y.

    `noise` is an independent draw of the noise in Y, and `gamma` the variance that it adds.
    """

    def __init__(self, data: Data, noise: Floats, gamma: float) -> None:
        super().__init__(data)
        self.gamma, y_sel = gamma, randomization.selection_field(data.z, noise, gamma)
        self.selection_field = data.field_through(y_sel)
        self._inference_values = randomization.inference_field(data.z, noise, gamma)

    def truncation(self, threshold: Floats, shift: Floats) -> Truncation:
        """Return a soft threshold, since the added noise can carry a peak across u either way."""
        return Truncation(height.soft_threshold(threshold, shift, self.gamma), np.sqrt(self.gamma))

    def height_pivot(self, observed: Floats, shift: Floats, threshold: Floats) -> Pivot:
        """Return the soft truncated Gaussian pivot (equation 42)."""
        log_odds = partial(height.soft_truncated_gaussian_pivot, gamma=self.gamma)
        midpoint = self.truncation(threshold, shift).threshold
        return Pivot(log_odds, (observed, shift, midpoint), observed)

    def location_precision(self, peaks: Peaks, gradient_covariance: Floats) -> Floats:
        """Return the Wald matrix with one curvature from Y_inf (equation 43)."""
        hessian = self.data.field_through(self._inference_values).derivatives(peaks.position)[2]
        curvature = -peaks.sign[:, None, None] * hessian
        return location.carve_precision(peaks.curvature, gradient_covariance, curvature)


class Split(Standard):
    """Algorithm 3: select the peaks of Y_sel, and measure the nearest peaks of Y_inf."""

    def __init__(self, data: Data, noise: Floats, gamma: float) -> None:
        super().__init__(data)
        self.gamma, self.variance = gamma, randomization.inference_variance(gamma)
        y_sel = randomization.selection_field(data.z, noise, gamma)
        y_inf = randomization.inference_field(data.z, noise, gamma)
        self.selection_field, self.measured_field = map(data.field_through, (y_sel, y_inf))

    def truncation(self, threshold: Floats, shift: Floats) -> None:
        """Return None, since Y_inf is independent of Y_sel."""
        return

    def height_pivot(self, observed: Floats, shift: Floats, threshold: Floats) -> Pivot:
        """Return the untruncated Gaussian pivot (equation 134)."""
        return Pivot(partial(height.split_pivot, tau2=self.variance), (observed, shift), observed)

    def location_precision(self, peaks: Peaks, gradient_covariance: Floats) -> Floats:
        """Return the Wald matrix of Y_inf (equation 134)."""
        return location.split_precision(peaks.curvature, gradient_covariance, self.variance)
