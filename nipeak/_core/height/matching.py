"""Find the peak to measure for each selected one, and gather what the pivots need of it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import FOUR_LN_2, Floats
from ..domains.base import Shell
from ..laws.base import Law
from ..laws.gaussian import GAUSSIAN
from ..paper.algorithms import Standard
from ..paper.height import mean_shift
from ..peaks import Field, Peaks
from ..stat_map import StatMap
from .pedestal import RADIUS, Pedestal, limit_shift

# Two FWHM, in correlation lengths. Noise further apart than that is independent.
_FARTHEST = 2 * float(np.sqrt(FOUR_LN_2))


def match(stat_map: StatMap, algorithm: Standard, selected: Peaks, *, as_published: bool) -> Peaks:
    """Return each selected peak's match; the peak itself, flagged, if it has no smooth one."""
    if algorithm.measured_field is algorithm.selection_field:
        return selected
    matched = selected[np.arange(len(selected))]
    for sign in np.unique(selected.sign).tolist():
        (own,) = np.nonzero((selected.flag == "") & (selected.sign == sign))
        if as_published:
            found = algorithm.match(selected[own], sign)
        else:
            found = _uphill_peaks(stat_map, algorithm.measured_field, selected[own])
        clipped = stat_map.domain.geometry.read(stat_map.flat_tops(sign).sites, found.position)
        usable = (found.flag == "") & ~clipped
        matched.flag[own[~usable]] = "unmatched"
        for name in ("position", "height", "curvature"):
            getattr(matched, name)[own[usable]] = getattr(found, name)[usable]
    return matched


def _uphill_peaks(stat_map: StatMap, field: Field, selected: Peaks) -> Peaks:
    """Return the peak of `field` that lies uphill of each selected one, flagged if it is far.

    The paper takes the nearest peak. The two agree on a sharp signal. On a wide one the nearest
    is often a ripple downhill, and the height intervals then cover less often.
    """
    domain = stat_map.domain
    top = domain.ascend(field, selected.position, selected.sign)
    gap = domain.offset(selected.position, top.position)
    distance = np.einsum("ni,nij,nj->n", gap, domain.gradient_covariance(selected.position), gap)
    top.flag[distance > _FARTHEST**2] = "unmatched"
    return top


@dataclass(frozen=True)
class Matches:
    """Smooth peaks of an algorithm's measured field.

    Attributes
    ----------
    peaks, selected : those peaks, and the selected peak that led to each.
    gradient_covariance : Lambda at each.
    shell, pedestal : the field around each, in standard deviations of its noise.
    shift : the paper's mean shift s, as published or after `limit_shift`.
    """

    stat_map: StatMap
    algorithm: Standard
    peaks: Peaks
    selected: Peaks
    gradient_covariance: Floats
    shell: Shell
    pedestal: Pedestal
    shift: Floats

    @classmethod
    def describe(
        cls,
        stat_map: StatMap,
        algorithm: Standard,
        peaks: Peaks,
        selected: Peaks,
        as_published: bool,
    ) -> Self:
        """Read the measured field at and around each peak."""
        domain, sd = stat_map.domain, np.sqrt(algorithm.variance)
        covariance = domain.gradient_covariance(peaks.position)
        shell = domain.shell(algorithm.measured_field, peaks.position, RADIUS)
        shell = shell._replace(values=peaks.sign[:, None] * shell.values / sd)
        pedestal = Pedestal.under(peaks.height / sd, shell, domain.ndim)
        shift = mean_shift(peaks.curvature, covariance)
        if not as_published:
            shift = limit_shift(sd * shift, pedestal) / sd
        return cls(stat_map, algorithm, peaks, selected, covariance, shell, pedestal, shift)

    @property
    def law(self) -> Law:
        """The measured field's law. Y_inf counts as Gaussian, as the added noise dominates it."""
        is_the_map = self.algorithm.measured_field is self.stat_map.field
        return self.stat_map.law if is_the_map else GAUSSIAN

    def gradient_variance(self, true_height: float | None = None) -> Floats:
        """Return the factor on Lambda in the measured field's gradient at each true peak.

        Unless `true_height` is given, it is taken to be the observed height.
        """
        law, z = self.stat_map.law, self.stat_map.at(self.peaks)
        assumed = law.to_height(z) if true_height is None else true_height
        return law.gradient_variance(z, assumed) + (self.algorithm.variance - 1)
