"""Read the voxels or vertices that another tool chose, from whichever map it left."""

import re
from dataclasses import replace

import numpy as np

from .._core.arrays import Bools, Floats
from .._errors import InputError
from .._io.maps.base import ImageLike, Map
from .study import Study

# No thresholded statistic is lower than this: it is -log10(0.05), and a z of p = 0.1.
_LOWEST_THRESHOLD = 1.28
# Stored p-values are in single precision.
_ROUNDING = 1e-6


def with_within(study: Study, source: ImageLike | None, alpha: float) -> Study:
    """Return `study` with the sites that `source` marks. A map of p-values is cut at `alpha`."""
    provenance, target = study.provenance, study.provenance.reference
    if source is None or target is None:
        return study
    image = target.open_alike(source, "within_img")
    chosen, how = _chosen(image, study if image.on_grid_of(target) else None, alpha)
    provenance.inputs += image.checksums()
    provenance.sources["reported " + image.sites] = f"{how} in {image.name}"
    if chosen.any():
        chosen = image.put_on(chosen, target, provenance.cautions)
    else:
        chosen = np.zeros_like(study.mask)
    return replace(study, within=chosen)


def _chosen(image: Map, study: Study | None, alpha: float) -> tuple[Bools, str]:
    """Return the chosen sites, and how they were read. `study` is given if it is on their grid.

    Values alone cannot tell p from 1 - p or from an effect, so those are read only by their name.
    """
    values = np.nan_to_num(image.read(), posinf=1e30, neginf=-1e30)
    present = values != 0
    size = np.abs(values[present])
    is_partial = study is None or present[study.mask].mean() < 0.95
    if (size % 1 == 0).all() or (is_partial and study is not None and _is_copy(values, study)):
        return present, "those not zero"
    if "corrp" in image.name.lower() and size.max() <= 1 + _ROUNDING:
        return values >= 1 - alpha - _ROUNDING, f"those with 1 - p of {1 - alpha:g} or more"
    if re.search("log(10)?_?p", image.name.lower()):
        cut = -np.log10(alpha)
        return np.abs(values) >= cut - _ROUNDING, f"those with -log10 p of {cut:.3g} or more"
    is_high_probability = 1 - alpha - _ROUNDING <= size.min() <= size.max() <= 1 + _ROUNDING
    if is_partial and (size.min() >= _LOWEST_THRESHOLD or is_high_probability):
        return present, "those not zero"
    raise InputError(
        f"The {image.label} has values from {size.min():.3g} to {size.max():.3g}, so it may be "
        "a map of p, 1 - p or -log10 p, or not thresholded. Give a binary image of the significant "
        f"{image.sites}. For 1 - p, make it with nilearn.image.math_img('img >= {1 - alpha:g}', "
        f"img=...); for p, with '(img > 0) & (img <= {alpha:g})'; and for -log10 p, with "
        f"'img >= {-np.log10(alpha):.3f}'."
    )


def _is_copy(values: Floats, study: Study) -> bool:
    """Whether most of the values are the statistic's own, as in a map masked by a TFCE result."""
    shared = (values != 0) & study.mask
    return bool(shared.any() and np.isclose(values, study.values, rtol=0.01)[shared].mean() > 0.9)
