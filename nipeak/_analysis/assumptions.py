"""Warn where a study strains what the method assumes."""

import math

from .._errors import Cautions
from .._options import Settings
from .._spaces.base import Part
from .._studies.study import Study

_FEWEST_DOF_CHECKED = 14
_FEWEST_DOF_TO_SPLIT = 80


def check_enough_dof(study: Study, settings: Settings) -> None:
    """Warn of few degrees of freedom."""
    warn, dof = study.provenance.cautions.warn, study.dof or math.inf
    if dof < _FEWEST_DOF_CHECKED:
        warn(
            f"There are only {dof:g} degrees of freedom. Error rates and coverage have been "
            f"checked from {_FEWEST_DOF_CHECKED} up, and may be worse than stated here."
        )
    if settings.method == "split" and dof < _FEWEST_DOF_TO_SPLIT:
        warn(
            f"Splitting a t map is an approximation. With {dof:g} degrees of freedom, the "
            "regions of strong peaks cover less often than stated. Use method='carve'."
        )


def check_dimensions(space: Part, cautions: Cautions) -> None:
    """Warn of a mask that lacks a dimension."""
    if (d := space.ndim) < space.size_ndim:
        cautions.warn(
            f"The mask is a single slice or line, so it is analysed in {d}D. Regions bound the "
            "location within it, not across it."
        )
