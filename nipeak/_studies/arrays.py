"""A study from a plain array in one, two or three dimensions."""

import numpy as np
from numpy.typing import ArrayLike

from .._core.arrays import Bools, Floats
from .._errors import InputError
from .._io.formats.files import array_checksum
from .._options import Settings, check_choice
from .residuals import Residuals, use_residuals
from .study import DofLike, Provenance, SmoothnessLike, Study, check_statistic_dof


def as_floats(name: str, value: ArrayLike) -> Floats:
    """Return real numbers as a float array, with NaN for any masked entries."""
    try:
        if not np.iscomplexobj(value):
            return np.asarray(np.ma.filled(np.ma.asarray(value, dtype=float), np.nan))
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} must be an array of real numbers, but got {type(value).__name__}.")


def as_mask(mask: ArrayLike | None, shape: tuple[int, ...], name: str = "mask") -> Bools:
    """Return the finite, non-zero entries of `mask`; everything if it is None."""
    values = np.ones(shape) if mask is None else as_floats(name, mask)
    if values.shape != shape:
        raise InputError(
            f"{name} has shape {values.shape} but the field has {shape}. Give them one shape."
        )
    return np.asarray(np.isfinite(values) & (values != 0))


def spacing_affine(spacing: ArrayLike, ndim: int) -> Floats:
    """Return the affine that puts index i at ``i * spacing``."""
    steps = as_floats("spacing", spacing)
    if steps.shape not in ((), (ndim,)) or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(
            f"spacing must be one positive number, or {ndim} of them, but got {spacing!r}."
        )
    return np.diag([*np.broadcast_to(steps, ndim), 1.0])


def study_from_array(
    field: ArrayLike,
    mask: ArrayLike | None,
    smoothness: SmoothnessLike | None,
    spacing: ArrayLike,
    stat: str,
    dof: DofLike | None,
    residuals: ArrayLike | None,
    settings: Settings,
) -> Study:
    """Check the arrays. Unlike in an image, zero is a value here."""
    check_choice("stat", stat, ("z", "t", "F"))
    values = as_floats("field", field)
    if not 1 <= values.ndim <= 3:
        raise InputError(f"field must have 1, 2 or 3 dimensions, but has shape {values.shape}.")
    if stat == "t" and dof is None:
        raise InputError("A t field needs its degrees of freedom. Give dof.")
    inside = as_mask(mask, values.shape) & np.isfinite(values)
    if not inside.any():
        raise InputError(
            "The mask is empty, or the field is not finite anywhere in it. Check both."
        )
    sources = {"stat": "argument", "mask": "the finite values" if mask is None else "argument"}
    if dof is not None:
        sources["dof"] = "argument"
    provenance = Provenance(sources, checks={"space": "unknown"})
    provenance.note_input("statistic map", "array", array_checksum(values))
    affine = spacing_affine(spacing, values.ndim)
    statistic = check_statistic_dof(stat, dof)
    if not statistic.signed and values[inside].min() < 0:
        raise InputError("The field has negative values, which F never has. Check stat.")
    study = Study(values, affine, inside, statistic, smoothness, provenance, "")
    if residuals is not None:
        series = as_floats("residuals", residuals)
        if series.shape[:-1] != values.shape:
            raise InputError(
                f"residuals must have the field's shape {values.shape} and one more axis, last, "
                f"but have shape {series.shape}."
            )
        fields = np.moveaxis(series, -1, 0)
        source = f"{len(fields)} residual fields"
        use_residuals(study, Residuals(fields, len(fields), source), settings)
    return study
