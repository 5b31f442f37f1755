"""Make each part of a study ready for the core. Only a whole CIFTI file has more than one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Bools, Floats
from .._core.laws.base import Law
from .._core.stat_map import StatMap
from .._errors import InputError
from .._options import Settings
from .._spaces.base import Part, Space
from .._spaces.smoothness import Smoothness, as_smoothness
from .._studies.study import Study
from .assumptions import check_dimensions

_FROM_MAP_ALONE = (
    "The smoothness was estimated from the map alone. Signal makes that estimate too rough, so "
    "regions tend to be too large and corrected heights too low. Give the residuals or the FWHM."
)


@dataclass(frozen=True)
class Prepared:
    """One part of a space, and the study cut down to it.

    Attributes
    ----------
    stat_map : the part's map on the z scale, in the core's layout.
    sites : where to search in it: the mask, or what the region of interest has of it.
    """

    space: Part
    study: Study
    smoothness: Smoothness
    stat_map: StatMap
    sites: Bools

    @cached_property
    def error_sd(self) -> Floats | None:
        """The statistic's denominator, if it is at hand; zero where it is unknown.

        Of a t or z map it is the contrast's standard error: its estimate over the statistic.
        """
        study, stat_map, mask = self.study, self.stat_map, self.space.mask
        if study.estimate is None:
            return None if study.error_sd is None else self.space.to_core(study.error_sd)
        estimate, statistic = self.space.to_core(study.estimate), np.zeros(mask.shape)
        statistic[mask] = stat_map.law.unstabilize(stat_map.stabilized[mask])
        known = np.isfinite(estimate) & (estimate * statistic > 0)
        return np.asarray(np.divide(estimate, statistic, out=np.zeros(mask.shape), where=known))

    def standard_errors(self, position: Floats) -> Floats | None:
        """Return the contrast's standard error at each position, if its estimate is at hand."""
        if self.study.estimate is None or self.error_sd is None:
            return None
        interpolate = self.stat_map.domain.geometry.interpolate
        total, weight = (interpolate(x, position) for x in (self.error_sd, np.sign(self.error_sd)))
        return np.divide(total, weight, out=np.full_like(total, np.nan), where=weight > 0)

    def facts(self, resels: float) -> dict[str, Any]:
        """Return the fields of `Facts` that can differ between parts, given its search's size."""
        domain, has_roi = self.stat_map.domain, self.study.roi is not None
        return {
            "interpolated": not domain.peaks_on_sites,
            "roi_size": int(np.count_nonzero(self.sites)) if has_roi else None,
            "resels": resels,
        }


def prepare(study: Study, space: Space, law: Law, settings: Settings) -> list[Prepared]:
    """Return each part of `space` with its z map, smoothness and domain."""
    if study.roi is not None and not (study.roi & study.mask).any():
        raise InputError(
            "The region of interest lies outside the mask. Check that they are in the same space."
        )
    return [_prepare(study.cut(space, part), part, law, settings) for part in space.parts]


def _prepare(study: Study, space: Part, law: Law, settings: Settings) -> Prepared:
    z = np.where(space.mask, space.to_core(study.values), 0.0)
    z[space.mask] = study.statistic.units(study.effective_dof).to_z(z[space.mask])
    smoothness, gradient_covariance = space.smoothness_to_core(_smoothness(study, space, z, law))
    domain = space.domain(z, gradient_covariance, settings, study.provenance.cautions)
    check_dimensions(space, study.provenance.cautions)
    sites = space.mask if study.roi is None else space.to_core(study.roi) & space.mask
    return Prepared(space, study, smoothness, StatMap(z, domain, law), sites)


def _smoothness(study: Study, space: Part, z: Floats, law: Law) -> Smoothness:
    """Return the study's smoothness, or else an estimate from the z map alone."""
    if study.smoothness is not None:
        return as_smoothness(study.smoothness)
    if np.ptp(z[space.mask]) == 0:
        raise InputError(
            "The map is constant in the mask, so it has no smoothness or peaks. Check the input."
        )
    # The z of an F map is rougher in pure noise than on signal. Either may fill the map, so
    # estimate Lambda under both assumptions, and take the rougher.
    estimates = [space.roughness_of(z) / law.null_roughness]
    if law.null_roughness > 1:
        estimates.append(space.roughness_of(law.stabilize(z)[0], variance=1.0))
    study.provenance.sources["smoothness"] = "estimated from the map alone"
    if _FROM_MAP_ALONE not in study.provenance.cautions:
        study.provenance.cautions.warn(_FROM_MAP_ALONE)
    return space.smoothness_from_core(max(estimates, key=np.trace))
