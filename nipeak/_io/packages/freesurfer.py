"""FreeSurfer: the names of ``mri_glmfit``'s maps, and the files of its output folder.

That folder holds the model's files, and a subfolder for each contrast.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..._core.arrays import Floats
from ..._core.linear_model import rank_of
from ..._errors import InputError
from ..._spaces.smoothness import Smoothness
from ..formats.freesurfer import TEMPLATE_SIZES, fitted_surface
from ..formats.tables import read_matrix
from ..maps.base import Files, Map, first_file
from ..maps.meshes import MeshLike
from ..maps.surface import SurfaceMap
from .base import (
    ESTIMATES,
    LOG_P,
    LOG_P_OF_F,
    VARIANCES,
    Z_OF_F,
    Contrast,
    FittedDesign,
    Found,
    NotThisPackage,
    Package,
    ResidualFiles,
)

_SUFFIXES = (".mgh", ".mgz", ".nii.gz", ".nii", ".gii")
_SUFFIX = r"(?:\.func)?(?:\.mg[hz]|\.nii(?:\.gz)?|\.gii)"
_NAME = re.compile(rf"(?:[lr]h[._])?(\w+){_SUFFIX}")
# These are often copied out of their folder, and renamed in part.
_SIG = re.compile(rf"(?:.*[._-])?sig(?:[._-][lr]h)?{_SUFFIX}")
_CORRECTED = re.compile(rf"(?:.*\.)?sig\.(masked|cluster|ocn|vertex|voxel){_SUFFIX}")
_OTHERS = {
    "gamma": ESTIMATES,
    "beta": ESTIMATES,
    "gammavar": VARIANCES,
    "rvar": VARIANCES,
    "rstd": "a map of standard deviations",
    "pcc": "a correlation map",
    "cnr": "a map of contrast-to-noise ratios",
}
_SOURCE = "FreeSurfer's file name"
# The mean area in mm2 of the hemispheres that a template was averaged from, by its vertices.
_GROUP_AREA, _FSAVERAGE5_GROUP_AREA = 82_200.0, 85_000.0


def _is_contrast(folder: Path) -> bool:
    signs = (folder / "C.dat", folder.parent / "dof.dat", folder.parent / "mri_glmfit.log")
    return any(path.is_file() for path in signs)


def _rows(folder: Path) -> int | None:
    """Return the rank of the contrast in a folder."""
    if not (folder / "C.dat").is_file():
        return None
    return rank_of(read_matrix(folder / "C.dat", "contrast file").T)


def _stem(image: Map) -> str:
    match = _NAME.fullmatch(image.path.name) if image.path else None
    return match[1] if match else ""


class FreeSurfer(Package):
    """A map that can be told by its name alone, outside a contrast's folder."""

    def stat(self) -> Found[str] | None:
        name, stem = self.image.path.name if self.image.path else "", _stem(self.image)
        if _CORRECTED.fullmatch(name):
            return Found("a map of thresholded or corrected p values", _SOURCE)
        is_mgh = name.endswith((".mgh", ".mgz"))
        if stem == "sig" or (is_mgh and _SIG.fullmatch(name)):
            return Found(LOG_P, _SOURCE)
        return Found(_OTHERS[stem], _SOURCE) if is_mgh and stem in ("gamma", "gammavar") else None


class Glmfit(Package):
    """One of the maps that ``mri_glmfit`` writes in a contrast's folder."""

    halves_p = True

    def __init__(self, image: Map) -> None:
        super().__init__(image)
        self._stem = _stem(image)
        is_own = self._stem in ("sig", "z", "t", "F", *_OTHERS)
        if not (image.path and is_own and _is_contrast(image.path.parent)):
            raise NotThisPackage
        self._folder = image.path.parent

    def stat(self) -> Found[str] | None:
        if self._stem in ("sig", "z") and (_rows(self._folder) or 1) > 1:
            return Found(LOG_P_OF_F if self._stem == "sig" else Z_OF_F, _SOURCE)
        return Found((_OTHERS | {"sig": LOG_P}).get(self._stem, self._stem), _SOURCE)

    def original(self) -> Files | None:
        return self.image.find("F")

    def dof(self) -> Found[float] | None:
        if (path := self._folder.parent / "dof.dat").is_file():
            return Found(_number(path, "degrees-of-freedom file"), "FreeSurfer's dof.dat")
        if design := self.design():  # before version 5 there was no dof.dat
            dof = len(design.values) - rank_of(design.values)
            return Found(float(dof), "rows less rank of Xg.dat")
        return None

    def f_dof(self) -> Found[tuple[float, float]] | None:
        rows, dof = _rows(self._folder), self.dof()
        return Found((rows, dof.value), f"C.dat and {dof.source}") if rows and dof else None

    def mask(self) -> Files | None:
        return self.image.find("../mask")

    def residuals(self) -> ResidualFiles | None:
        files = self.image.find("../eres")
        return ResidualFiles(files) if files else None

    def effect(self) -> Found[Map] | None:
        return self._effect_in(self.image.find("gamma"))

    def design(self) -> FittedDesign | None:
        if not (self._folder.parent / "Xg.dat").is_file():
            return None
        values = read_matrix(self._folder.parent / "Xg.dat", "design matrix")
        contrast: Floats = np.empty(0)
        if (self._folder / "C.dat").is_file():
            weights = read_matrix(self._folder / "C.dat", "contrast file")
            contrast = weights[0] if len(weights) == 1 else weights
        names = [f"column {i + 1}" for i in range(values.shape[1])]
        return FittedDesign(values, names, contrast, of_group=True)

    def contrast_name(self) -> str | None:
        return self._folder.name

    def smoothness(self) -> Found[Smoothness] | None:
        paths = [one.path.parent.parent / "fwhm.dat" for one in self.image.per_file() if one.path]
        if not all(path.is_file() for path in paths):
            return None
        widths: Floats = np.array([_number(p, "smoothness file") for p in paths])
        source = "FreeSurfer's fwhm.dat"
        if isinstance(self.image, SurfaceMap) and (scales := self._scales(self.image)) is not None:
            widths = widths * scales
            source += ", scaled from the group's area to the mesh's"
        # The one width that gives both hemispheres together the same number of resels.
        return Found(Smoothness.from_fwhm(np.mean(widths**-2.0) ** -0.5), source)

    @staticmethod
    def _scales(image: SurfaceMap) -> Floats | None:
        """Return the length on each hemisphere's mesh of one of FreeSurfer's millimetres.

        An average surface is smaller than the brains that it was made from, and FreeSurfer
        reports widths as they would be on those. A subject's own surface needs no scaling.
        """
        cortex = image.geometry
        sizes = [own.stop - own.start for own in cortex.slices.values()]
        if not set(sizes) <= set(TEMPLATE_SIZES):
            return None
        areas = np.array([cortex.mesh.areas[own].sum() for own in cortex.slices.values()])
        return np.asarray(
            np.sqrt(areas / (_FSAVERAGE5_GROUP_AREA if sizes[0] == 10242 else _GROUP_AREA))
        )

    @staticmethod
    def contrasts_in(folder: Path) -> list[Contrast]:
        contrasts = []
        for own in (folder, *sorted(path for path in folder.iterdir() if path.is_dir())):
            if first_file(own, ("sig", "z", "F"), _SUFFIXES) and (
                _is_contrast(own) or first_file(own, ["sig"], _SUFFIXES[:2])
            ):
                signed = (_rows(own) or 1) == 1
                stems = ("t", "z", "sig", "F") if signed else ("F", "sig", "z")
                if path := first_file(own, stems, _SUFFIXES):
                    contrasts.append(Contrast(path, own.name, signed=signed))
        return contrasts

    @staticmethod
    def mesh_of(path: Path) -> MeshLike:
        """Return the white surface of the subject that the model was fitted on."""
        if (fitted := fitted_surface(path.parent.parent)) is None:
            return None
        subject, hemisphere = fitted
        homes = [
            os.environ.get("SUBJECTS_DIR", ""),
            os.environ.get("FREESURFER_HOME", "") + "/subjects",
        ]
        log_file = path.parent.parent / "mri_glmfit.log"
        with suppress(OSError), log_file.open(errors="replace") as log:
            homes[:0] = re.findall(r"(?m)^SUBJECTS_DIR[ \t]+(.*\S)", log.read(100_000))
        for home in (*map(Path, filter(None, homes)), *path.parents[2:4]):
            with suppress(OSError):
                if (white := home / subject / "surf" / f"{hemisphere}.white").is_file():
                    return white
        if subject == "fsaverage5":
            from nilearn.datasets import fetch_surf_fsaverage  # which is bundled

            side = "left" if hemisphere == "lh" else "right"
            return Path(fetch_surf_fsaverage("fsaverage5")[f"white_{side}"])
        raise InputError(
            f"The map is on the surface of {subject!r}, whose surf/{hemisphere}.white was not "
            "found. Set SUBJECTS_DIR, or give that file as mesh (--mesh)."
        )


def _number(path: Path, role: str) -> float:
    values = read_matrix(path, role)
    if values.size != 1 or values.item() <= 0:
        raise InputError(
            f"The {role} {str(path)!r} does not hold one positive number. Mend it, or give the "
            "value as an argument."
        )
    return float(values.item())
