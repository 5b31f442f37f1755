"""The fields of a NIfTI header. Each function also takes another format's, which lacks them."""

from typing import Any

from nibabel.nifti1 import Nifti1Header

from .contents import Content

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # the codes for metres and microns
_SPACES = {1: "scanner", 2: "aligned", 3: "template", 4: "template", 5: "template"}


def mm_per_unit(header: Any) -> float:
    """Return the length in mm of the affine's unit."""
    code = int(header["xyzt_units"]) % 8 if isinstance(header, Nifti1Header) else 0
    return _MM_PER_UNIT.get(code, 1.0)


def description(header: Any) -> str:
    """Return the ``descrip`` text, which Analyze has too."""
    try:
        raw: bytes = header["descrip"].item()
    except (KeyError, ValueError, TypeError):
        return ""
    return raw.split(b"\0")[0].decode("latin-1")


def content(header: Any) -> Content:
    """Return the intent code and its parameters, which hold for every volume."""
    if not isinstance(header, Nifti1Header):
        return Content()
    parameters = float(header["intent_p1"]), float(header["intent_p2"])
    return Content("", int(header["intent_code"]), parameters)


def _transform_code(header: Any) -> int | None:
    """Return the code of the sform, or else of the qform; None for another format's header."""
    is_nifti = isinstance(header, Nifti1Header)
    return int(header["sform_code"] or header["qform_code"]) if is_nifti else None


def lacks_orientation(header: Any) -> bool:
    """Whether there is neither an sform nor a qform, so that nibabel guessed the affine."""
    return _transform_code(header) == 0


def space(header: Any) -> str | None:
    """Return what the world coordinates are: "template", "aligned", "scanner" or "unknown"."""
    code = _transform_code(header)
    return None if code is None else _SPACES.get(code, "unknown")


def template(header: Any) -> str | None:
    """Return the template that the transform's code names."""
    return {3: "Talairach", 4: "MNI"}.get(_transform_code(header) or 0)
