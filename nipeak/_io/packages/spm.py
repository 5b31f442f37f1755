"""SPM and CAT12: the header's description, and SPM.mat, RPV and the mask beside the map."""

import re
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import voxel_sizes
from scipy import ndimage

from ..._core.arrays import FOUR_LN_2, Floats
from ..._errors import InputError
from ..._spaces.geometry import transform_forms
from ..._spaces.smoothness import Smoothness
from ..formats.contents import CHI_SQUARE, F_TEST
from ..formats.files import reading, recorded_file
from ..formats.spm_mat import read_spm_mat
from ..formats.tables import parse_number
from ..maps.base import Files, Map
from ..maps.meshes import MeshLike
from ..maps.sides import split_side
from ..maps.surface import SurfaceMap
from ..maps.volume import VolumeMap
from .base import (
    CHI2,
    ESTIMATES,
    Contrast,
    FittedDesign,
    Found,
    Package,
    declared_f_dof,
    pair_of,
)

_DESCRIPTION = re.compile(r"SPM\{([A-Za-z])(?:_\[([^\]]*)\])?")
_NAME = re.compile(r"spm([TF])_(\d{1,9})\.")
_KINDS = {"T": "t", "Z": "z", "F": "F", "X": CHI2, "P": "a posterior probability map"}
# A GIFTI file has no description, so only its name can tell these from a statistic.
_OTHERS = {
    r"(con|beta|ess)_\d{4}\.gii": ESTIMATES,
    r"(TFCE|[TF])_log_p\w*_\d{4}\.|logP_.*_p[A-Za-z]*\d": "a map of log p values",
    r"TFCE_\d{4}\.": "a TFCE map",
}
_SOURCE = "SPM's description in the header"
_REMEDY = "Estimate the model again, or give the smoothness and dof."


def _model_in(folder: Path) -> dict[str, Any]:
    """Return the structure in a folder's SPM.mat; an empty one if there is no such file."""
    if not (path := folder / "SPM.mat").is_file():
        return {}
    with reading(repr(str(path)), _REMEDY):
        return read_spm_mat(path)


class Spm(Package):
    """A map written by SPM's contrast manager."""

    def __init__(self, image: Map) -> None:
        super().__init__(image)
        self._file = split_side(image.path.name)[1] if image.path else ""
        self._said, self._name = _DESCRIPTION.match(image.description), _NAME.match(self._file)
        self._folder = image.path.parent if image.path and (self._said or self._name) else None
        numbers = self._said[2] or "" if self._said else ""
        self._described_dof = [parse_number(word) for word in numbers.split(",")]

    @cached_property
    def _model(self) -> dict[str, Any]:
        return _model_in(self._folder) if self._folder else {}

    @cached_property
    def _contrast(self) -> dict[str, Any]:
        """The map's entry in SPM.xCon.

        A folder can hold maps of an earlier model, so a header must name the contrast.
        """
        contrasts, description = self._model.get("xCon", []), self.image.description
        if self._said:
            return next(
                (c for c in contrasts[::-1] if description.endswith(f": {c.get('name')}")), {}
            )
        own = dict(enumerate(contrasts, start=1)).get(int(self._name[2]), {}) if self._name else {}
        return own if self._name and str(own.get("STAT", self._name[1])) == self._name[1] else {}

    def stat(self) -> Found[str] | None:
        if self._said and self._said[1] in _KINDS:
            return Found(_KINDS[self._said[1]], _SOURCE)
        if self._name:
            return Found(_KINDS[self._name[1]], "SPM's file name")
        if re.match(r"Contrast \d+:|spm_spm:beta", self.image.description):
            return Found(ESTIMATES, _SOURCE)
        kind = next((kind for name, kind in _OTHERS.items() if re.match(name, self._file)), None)
        return Found(kind, "SPM's file name") if kind else None

    def _residual_dof(self) -> float | None:
        """Return SPM.xX.erdf, for a map that has no description."""
        if not self._name:
            return None
        with reading("xX.erdf from SPM.mat", _REMEDY):
            dof = self._model.get("xX", {}).get("erdf")
            return None if dof is None else float(np.asarray(dof).item())

    def dof(self) -> Found[float] | None:
        if self._said:
            dof, *others = self._described_dof
            is_t = self._said[1] == "T" and not others
            return Found(dof, _SOURCE) if is_t and dof is not None else None
        dof = self._residual_dof()
        return None if dof is None else Found(dof, "xX.erdf in SPM.mat")

    def f_dof(self) -> Found[tuple[float, float]] | None:
        if self._said:
            intent = {"F": F_TEST, "X": CHI_SQUARE}.get(self._said[1], 0)
            return declared_f_dof(intent, self._described_dof, _SOURCE)
        with reading("xCon.eidf from SPM.mat", _REMEDY):
            rows = np.ravel(self._contrast.get("eidf", [])).astype(float).tolist()
        return pair_of([*rows, self._residual_dof()], "xCon.eidf and xX.erdf in SPM.mat")

    def mask(self) -> Files | None:
        return self.image.find("mask") if self._folder else None

    def effect(self) -> Found[Map] | None:
        match = re.fullmatch(r"(.*)spmT(_\d+[^.]*)\..*", self._file)
        if self._folder is None or match is None:
            return None
        return self._effect_in(self.image.find(f"{match[1]}con{match[2]}"))

    def design(self) -> FittedDesign | None:
        if "xX" not in self._model:
            return None
        values = np.array(self._model["xX"]["X"], dtype=float)
        values = values.reshape(len(values), -1)
        given = np.ravel(self._model["xX"].get("name", range(1, values.shape[1] + 1)))
        contrast = np.array(self._contrast.get("c", []), dtype=float).T
        names = [str(name) for name in given]
        has_sessions = np.size(self._model.get("Sess", [])) or any("Sn(" in name for name in names)
        return FittedDesign(values, names, contrast, of_group=not has_sessions)

    def contrast_name(self) -> str | None:
        if self._said:
            return self.image.description.partition(": ")[2].strip() or None
        name = self._contrast.get("name")
        return name if isinstance(name, str) else None

    def smoothness(self) -> Found[Smoothness] | None:
        if self._folder is None:
            return None
        if isinstance(self.image, VolumeMap):
            return self._in_volume(self.image, self._folder / "SPM.mat")
        return self._on_surface(self.image) if isinstance(self.image, SurfaceMap) else None

    def _in_volume(self, image: VolumeMap, mat: Path) -> Found[Smoothness] | None:
        if mat.is_file():
            with reading(f"xVol.FWHM from {str(mat)!r}", _REMEDY):
                fwhm, shape = _widths(self._model["xVol"])
            if shape not in ((), image.shape):
                raise InputError(
                    f"The SPM.mat beside the map describes images of shape {shape}, not "
                    f"{image.shape}. Use the map as SPM wrote it, or give the smoothness."
                )
            widths = Smoothness.from_fwhm(fwhm * voxel_sizes(image.affine))
            return Found(widths, "xVol.FWHM in SPM.mat")
        if path := image.find("RPV"):
            local = _pooled_widths(VolumeMap(path, "resels-per-voxel image"), image)
            unit = transform_forms(np.eye(3), np.linalg.inv(image.affine[:3, :3]))
            matrices = FOUR_LN_2 / local[..., None, None] ** 2 * unit
            return Found(
                Smoothness.from_gradient_covariance(matrices), f"{path.name}, pooled locally"
            )
        return None

    def _on_surface(self, image: SurfaceMap) -> Found[Smoothness] | None:
        """Return the width that gives the mask as many resels as SPM counted in it.

        On a mesh, xVol.FWHM is the cube root of the vertices in a resel, and so no length.
        """
        if files := image.find("RPV"):
            each = image.open_alike(files, "resels-per-vertex image")
            inside = each.has_data(values := each.read())
            resels, source = values[inside].sum(), f"the resels in {each.name}"
        else:
            inside, source = image.has_data(image.read()), "the resels in SPM.mat (xVol.R)"
            folders = [one.path.parent for one in image.per_file() if one.path]
            with reading("xVol.R from SPM.mat", _REMEDY):
                counts = [np.ravel(_model_in(f).get("xVol", {}).get("R", [])) for f in folders]
                resels = sum(float(own[2]) if len(own) > 2 else np.nan for own in counts)
        mesh = image.geometry.mesh
        corners = mesh.coordinates[mesh.faces[inside[mesh.faces].all(axis=1)]]
        area = np.linalg.norm(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), axis=1).sum() / 2
        is_usable = resels > 0 and area > 0
        return Found(Smoothness.from_fwhm(np.sqrt(area / resels)), source) if is_usable else None

    @staticmethod
    def contrasts_in(folder: Path) -> list[Contrast]:
        titles = {}
        with suppress(InputError):
            titles = dict(enumerate((c.get("name") for c in _model_in(folder).get("xCon", [])), 1))
        contrasts = {}
        for path in sorted(folder.glob("spm[TF]_*")):
            if match := re.fullmatch(r"(spm([TF])_(\d{1,9}))\.(nii(\.gz)?|img|gii)", path.name):
                number = int(match[3])
                title = titles.get(number) if isinstance(titles.get(number), str) else ""
                names = (str(number), match[3])
                contrasts[match[1]] = Contrast(path, match[1], str(title), names, match[2] == "T")
        return list(contrasts.values())

    @staticmethod
    def mesh_of(path: Path) -> MeshLike:
        """Return SPM.xVol.G: a mesh, or the path of one. The map's own metadata may have it too."""
        if not (_NAME.match(path.name) and path.suffix == ".gii"):
            return None
        with suppress(InputError), reading("xVol.G", ""):
            mesh = _model_in(path.parent).get("xVol", {}).get("G")
            if isinstance(mesh, dict):  # MATLAB numbers the vertices from 1
                return np.asarray(mesh["vertices"]), np.asarray(mesh["faces"]).astype(int) - 1
            return recorded_file(mesh, path.parent) if isinstance(mesh, str) else None
        return None


def _pooled_widths(image: Map, target: Map) -> Floats:
    """Return local widths in voxels, from resels per voxel that are noisy and have gaps."""
    resels = image.read()
    known = np.isfinite(resels) & (resels > 0)
    if not known.any() or not image.on_grid_of(target):
        raise InputError(
            f"The {image.label} is empty or on another grid than the map. Give the smoothness."
        )
    mean = resels[known].mean()
    sigma = min(mean ** (-1 / 3) / 2, max(image.shape))
    total, weight = (
        ndimage.gaussian_filter(a, sigma) for a in (np.where(known, resels, 0), known * 1.0)
    )
    return np.asarray(((total + 0.02 * mean) / (weight + 0.02)) ** (-1 / 3))


def _widths(volume: dict[str, Any]) -> tuple[Floats, tuple[int, ...]]:
    """Return xVol.FWHM and xVol.DIM."""
    fwhm = np.array(volume["FWHM"], dtype=float).reshape(3)
    shape = tuple(int(n) for n in np.ravel(volume.get("DIM", ())))
    if 1 in shape:  # SPM gives a single slice an infinite width
        fwhm[np.array(shape) == 1] = 1.0
    if not (np.isfinite(fwhm) & (fwhm > 0)).all():
        raise ValueError(f"the widths are {fwhm.tolist()}")
    return fwhm, shape
