"""FSL: file names, since its intent codes are unreliable, and the files of a FEAT folder.

The HCP's pipelines run FSL on CIFTI files, and keep its names.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from nibabel.affines import voxel_sizes

from ..._core.arrays import Floats
from ..._core.linear_model import column_space, rank_of
from ..._errors import InputError
from ..._spaces.smoothness import Smoothness
from ..formats.tables import parse_number, read_text
from ..formats.vest import read_vest
from ..maps import surface, volume
from ..maps.base import DerivedSeries, Files, Map, Series, first_file
from ..maps.meshes import MeshLike
from ..maps.sides import is_surface_name, split_side
from ..maps.volume import VolumeMap
from .base import (
    ESTIMATES,
    VARIANCES,
    Z_OF_F,
    Contrast,
    FittedDesign,
    Found,
    NotThisPackage,
    Package,
    ResidualFiles,
)
from .implied_dof import implied_f_dof

_NAME = re.compile(
    r"(rendered_thresh_|thresh_|cluster_mask_)?(zstat|tstat|zfstat|fstat|cope|varcope|pe)(\d+)\."
)
# The HCP's pipelines also copy the maps out of their folders, for viewing.
_HCP_NAME = re.compile(r"_level[123]_(zstat|cope|varcope)_.*\.dscalar\.nii")
_KINDS = {
    "zstat": "z",
    "tstat": "t",
    "zfstat": Z_OF_F,
    "fstat": "F",
    "cope": ESTIMATES,
    "pe": ESTIMATES,
    "varcope": VARIANCES,
}
# The folders that hold the maps: FEAT's own, and the HCP's.
_STATS = ("stats", "GrayordinatesStats", "StandardVolumeStats")
_SUFFIXES = (*surface.SUFFIXES[:2], *volume.SUFFIXES, *surface.SUFFIXES[2:])
# Above this z, where log p is -14.5, FSL converts F by a series that is exact only for two rows.
_LAST_EXACT_Z = 4.89


def _feat_name(image: Map) -> re.Match[str] | None:
    return _NAME.match(split_side(image.path.name)[1]) if image.path else None


class Fsl(Package):
    """What holds for any of FSL's maps, whatever it is called."""

    def stat(self) -> Found[str] | None:
        merged = _HCP_NAME.search(self.image.name)
        return Found(_KINDS[merged[1]], "the HCP's file name") if merged else None

    def mask(self) -> Files | None:
        path = self.image.path
        if path is None or not (_feat_name(self.image) or self.image.description.startswith("FSL")):
            return None
        above = ("../mask", "../Mask") if path.parent.name in _STATS else ()
        return self.image.find("mask", "Mask", *above)

    def as_fitted(self, residuals: Series) -> Series | None:
        """Return FLAME's res4d in the units of its fit, if its weights are beside it.

        Each variance group has a file with its own subjects' inverse variances. They are
        zero after ordinary least squares and fixed effects.
        """
        first, files = residuals.first, list[Map]()
        if first.path is None or not first.name.startswith("res4d.") or len(residuals.images) > 1:
            return None
        while found := first.find(f"weights{len(files) + 1}"):
            files.append(first.open_alike(found, "image of FLAME's weights"))
        groups, table = np.zeros(first.count, int), first.path.parent.parent / "design.grp"
        if len(files) > 1 and table.is_file():
            groups = read_vest(table, "file of variance groups")[0][:, 0].astype(int) - 1
        sizes = [np.count_nonzero(groups == number) for number in range(len(files))]
        if (
            sum(sizes) != first.count
            or sizes != [file.count for file in files]
            or not all(file.on_grid_of(first) and (file.read(0) > 0).any() for file in files)
        ):
            return None

        def weighted() -> Iterator[Floats]:
            weights = [file.volumes() for file in files]
            for residual, group in zip(residuals.volumes(), groups, strict=True):
                yield residual * np.sqrt(np.maximum(next(weights[group]), 0))

        return DerivedSeries(residuals, weighted, first.count, ", weighted as FLAME weighted them")


class Feat(Package):
    """A map that is named as those in FEAT's ``stats`` folder are, such as ``zstat1``."""

    def __init__(self, image: Map) -> None:
        super().__init__(image)
        if not (image.path and (name := _feat_name(image))):
            raise NotThisPackage
        self._thresholded, self._kind, self._number = name.groups()
        self._stats, self._is_f_test = image.path.parent, self._kind.endswith("fstat")

    def stat(self) -> Found[str] | None:
        kind = "already thresholded" if self._thresholded else _KINDS[self._kind]
        return Found(kind, "FSL's file name")

    def original(self) -> Files | None:
        return self.image.find(f"fstat{self._number}")

    def conversion_doubt(self, z: Floats, rows: float) -> str | None:
        if rows == 2 or not (z > _LAST_EXACT_Z).any():
            return None
        return (
            f"Above z = {_LAST_EXACT_Z}, FSL's zfstat is not the exact z of its F. With three or "
            "more rows it steps down there, so one summit can become a ring of false peaks. Give "
            f"fstat{self._number} instead, or put it beside this map."
        )

    def _dof_image(self, stem: str) -> Found[float] | None:
        if (files := self.image.find(stem)) is None:
            return None
        image = self.image.open_alike(files, "degrees-of-freedom image")
        values = image.read()
        if not (values := values[np.isfinite(values) & (values > 0)]).size:
            return None
        spread = f" (median of {values.min():g} to {values.max():g})" if np.ptp(values) else ""
        return Found(float(np.median(values)), image.name + spread)

    def dof(self) -> Found[float] | None:
        """Return the df of the t test, or of the F test's denominator.

        FLAME gives each contrast the df of the smallest variance group that it involves.
        """
        if not self._is_f_test:
            found = self._dof_image(f"tdof_t{self._number}")
        elif not (found := self._dof_image(f"fdof2_f{self._number}")):
            joined = self._f_test()
            each = (self._dof_image(f"tdof_t{n}") for n in (joined[0] if joined else [1]))
            found = min(filter(None, each), key=lambda own: own.value, default=None)
        if found or not (self._stats / "dof").is_file():
            return found
        dof = parse_number(read_text(self._stats / "dof", "degrees-of-freedom file"))
        if dof is None:
            raise InputError(
                f"{str(self._stats / 'dof')!r} does not hold one number. Mend it, or give dof."
            )
        return Found(dof, "FSL's dof file")

    def f_dof(self) -> Found[tuple[float, float]] | None:
        if not self._is_f_test:
            return None
        number = self._number
        rows = self._dof_image(f"fdof1_f{number}")
        if not rows and (joined := self._f_test()):
            rows = Found(joined[1], "design.fts")
        if rows and rows.value and (dof := self.dof()):
            return Found((rows.value, dof.value), f"{rows.source} and {dof.source}")
        pair = (self._values_in(self.image.find(name + number)) for name in ("fstat", "zfstat"))
        return implied_f_dof(*pair)

    def residuals(self) -> ResidualFiles | None:
        """Return res4d, unless FSL's own estimate of the smoothness must do.

        At a higher level with fixed effects it has a volume for each run, while the
        variance and its many df come from the level below.
        """
        if (files := self.image.find("res4d")) is None:
            return None
        count, dof = self.image.open_alike(files, "residual image").count, None
        with suppress(InputError):  # the user may have given dof to get past a damaged file
            dof = self.dof()
        fixed_effects = dof is not None and dof.value > count
        if count < 4 or (fixed_effects and (self._stats / "smoothness").is_file()):
            return None
        return ResidualFiles(files)

    def contrast_name(self) -> str | None:
        titles, numbers = _titles(self._stats.parent), [int(self._number)]
        if self._is_f_test:
            numbers = joined[0] if (joined := self._f_test()) else []
        own = ", ".join(filter(None, (titles.get(str(number)) for number in numbers)))
        return ": ".join(filter(None, (_lower_title(self._stats), own))) or None

    def _f_test(self) -> tuple[list[int], int] | None:
        """Return which contrasts ``design.fts`` joins in this F test, from 1, and their rank."""
        tests, contrasts = (self._stats.parent / f"design.{end}" for end in ("fts", "con"))
        if not (tests.is_file() and contrasts.is_file()):
            return None
        chosen, number = read_vest(tests, "file of F tests")[0], int(self._number)
        weights = read_vest(contrasts, "contrast file")[0]
        if not 1 <= number <= len(chosen) or chosen.shape[1] != len(weights):
            raise InputError(
                f"{str(tests)!r} has no F test {number} of the contrasts in design.con. Mend it, "
                "or give dof."
            )
        joined = np.flatnonzero(chosen[number - 1])
        return (joined + 1).tolist(), rank_of(weights[joined].T)

    @staticmethod
    def contrasts_in(folder: Path) -> list[Contrast]:
        """Return those of a .feat or .gfeat folder, or of one of the HCP's at either level."""
        tops = [folder, *(folder / name for name in _STATS)]
        folders = list(tops)
        for top in tops:
            for cope in sorted(top.glob("cope*.feat"), key=lambda p: (len(p.name), p)):
                folders += [cope / "stats", cope]
        contrasts = []
        for stats in folders:
            steps = [step.removesuffix(".feat") for step in stats.relative_to(folder).parts]
            steps = [step for step in steps if step != "stats"]
            matches = (re.match(r"(z|t|f|zf)stat(\d{1,9})\.", p.name) for p in stats.glob("*stat*"))
            present = {(int(match[2]), match[1]) for match in matches if match}
            titles, lower = _titles(stats.parent) if present else {}, _lower_title(stats)
            for number, kind in sorted(present):
                stem, signed = f"{kind}stat{number}", kind in "zt"
                is_main = kind in ("z", "f") or (number, "z" if signed else "f") not in present
                title = titles.get(str(number), "") if signed else ""
                aliases = (stem, str(number), lower, *steps, "/".join([*steps[-1:], stem]))
                if path := first_file(stats, [stem], _SUFFIXES):
                    name = "/".join([*steps, stem])
                    contrasts.append(Contrast(path, name, title or lower, aliases, signed, is_main))
        return contrasts

    @staticmethod
    def mesh_of(path: Path) -> MeshLike:
        """Return the subject's mid-thickness surfaces, from the HCP's ``MNINonLinear`` folder."""
        home = next((folder for folder in path.parents if folder.name == "MNINonLinear"), None)
        if home is None or "GrayordinatesStats" not in path.parts or not is_surface_name(path):
            return None
        # The registration is named in the results' folder, unless it is the default one.
        is_msm_all = any("MSMAll" in folder for folder in path.relative_to(home).parts)
        for kind in ("midthickness_MSMAll", "midthickness")[not is_msm_all :]:
            pair = sorted(home.glob(f"fsaverage_LR32k/*.[LR].{kind}.32k_fs_LR.surf.gii"))
            if len(pair) == 2:
                return pair
        return None

    def effect(self) -> Found[Map] | None:
        return self._effect_in(self.image.find(f"cope{self._number}"))

    def design(self) -> FittedDesign | None:
        if self._stats.name not in _STATS:
            return None
        matrix, contrasts = (self._stats.parent / f"design.{end}" for end in ("mat", "con"))
        values, contrast = read_vest(matrix, "design matrix")[0], np.empty(0)
        if self._kind in ("zstat", "tstat") and contrasts.is_file():
            contrast = read_vest(contrasts, "contrast file")[0][int(self._number) - 1]
        # At the first level FEAT demeans every column, and so fits no mean.
        basis = column_space(values)
        has_mean = np.allclose(basis @ basis.sum(axis=0), 1, atol=1e-3)
        of_group = has_mean or (self._stats.parent / "design.grp").is_file()
        names = [f"EV{i + 1}" for i in range(values.shape[1])]
        return FittedDesign(values, names, contrast, of_group)

    def smoothness(self) -> Found[Smoothness] | None:
        """Return the widths that ``smoothest`` wrote, which it does only for volumes."""
        path = self._stats / "smoothness"
        if not path.is_file() or not isinstance(self.image, VolumeMap):
            return None
        sizes = voxel_sizes(self.image.affine)
        lines = (line.split() for line in read_text(path, "smoothness file").splitlines())
        entries = {
            w[0]: np.array([parse_number(x) for x in w[1:]], dtype=float) for w in lines if w
        }

        def entry(key: str, count: int) -> Floats | None:
            values = entries.get(key)
            if values is not None and (len(values) != count or not (values > 0).all()):
                raise InputError(
                    f"{key} in {str(path)!r} must be {count} positive number(s). Mend it, or give "
                    "the smoothness."
                )
            return values

        def found(in_voxels: Floats, source: str) -> Found[Smoothness]:
            return Found(Smoothness.from_fwhm(in_voxels * sizes), source)

        # Some versions write the first FWHMvoxel three times, so it comes last.
        if (millimetres := entry("FWHMmm", 3)) is not None:
            return found(millimetres / sizes, "FWHMmm in FSL's smoothness file")
        voxels, resel = entry("FWHMvoxel", 3), entry("RESELS", 1)
        if resel is not None and (
            voxels is None or not (np.ptp(voxels) or np.isclose(voxels.prod(), resel[0], rtol=1e-3))
        ):
            source = "RESELS in FSL's smoothness file, equal in mm on all axes"  # as FEAT smooths
            return found(np.cbrt(resel * sizes.prod()) / sizes, source)
        if voxels is None:
            raise InputError(
                f"{str(path)!r} has no RESELS or FWHM line. Mend it, or give the smoothness."
            )
        return found(voxels, "FWHMvoxel in FSL's smoothness file")


def _titles(folder: Path) -> dict[str, str]:
    """Return the name of each contrast of a FEAT folder, by its number."""
    titles: list[str] = []
    with suppress(InputError):
        titles = read_vest(folder / "design.con", "contrast file")[1]
    return {str(number): title for number, title in enumerate(titles, start=1)}


def _lower_title(stats: Path) -> str:
    """Return the name of the first-level contrast that a ``cope<N>.feat`` folder combines."""
    cope = stats.parent if stats.name == "stats" else stats
    if match := re.fullmatch(r"cope(\d{1,9})\.feat", cope.name):
        with suppress(InputError):
            if cope.parent.name not in _STATS:
                return read_text(cope / "design.lev", "contrast's name").strip()
            names = read_text(cope.parent.parent / "Contrasts.txt", "list of contrasts").split("\n")
            return dict(enumerate(names, start=1)).get(int(match[1]), "").strip()
    return ""
