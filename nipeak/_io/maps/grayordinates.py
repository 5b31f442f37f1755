"""A whole CIFTI file: a map on the cortex, followed by the values of its subcortical voxels."""

import copy
import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.nifti1 import Nifti1Pair
from numpy.typing import NDArray

from ..._core.arrays import Bools, Floats
from ..._errors import Cautions, InputError
from ..._spaces.geometry import BrainModels, Subcortex, make_image, same_affine
from ..checks import background, plausibility, repairs
from ..formats import brik, cifti
from ..formats.files import array_checksum, reading
from ..formats.limits import MAX_VOXELS
from .base import Files, Map, Placement, Series, listed
from .sides import is_surface
from .surface import SurfaceMap
from .volume import VolumeMap

_REMEDY = "Write the file again, with Workbench or nibabel."


class GrayordinateMap(Map):
    """A map on `BrainModels`. All but its voxels is the business of the map on its `cortex`.

    A source with only a cortex, such as a GIFTI mask, has no data in the voxels.
    """

    site, sites = "grayordinate", "grayordinates"
    geometry: BrainModels

    def __init__(self, cortex: SurfaceMap, source: Any, models: BrainModels) -> None:
        vars(self).update(vars(cortex))
        self.cortex, self.geometry, self.shape = cortex, models, (models.size,)
        self._voxels = _voxel_values(cortex, source, models.subcortex)

    def stored_map(self, index: int) -> Self:
        one = copy.copy(self)
        one.cortex, one.indices = self.cortex.stored_map(index), [index]
        return one

    @property
    def placement(self) -> Placement:
        # CIFTI names no space for its voxels. The views check that they fit the template.
        placement = replace(self.cortex.placement, space="aligned")
        if others := np.count_nonzero(~self.geometry.used):
            placement.doubts.append(
                f"The {self.label} has {others:,} vertices on a surface other than the cortex. "
                "They are left out, and the error rates do not allow for them."
            )
        return placement

    def read(self, index: int | None = None) -> Floats:
        vertices, voxels = self.cortex.read(index), np.zeros(self.geometry.subcortex.size)
        if self._voxels is not None:
            voxels[:] = self._voxels[self.indices[index or 0]]
        return np.append(vertices, voxels)

    def _checksums(self) -> dict[str, str]:
        sums = self.cortex._checksums()
        if self.path is None and self._voxels is not None:
            sums["subcortex in memory"] = array_checksum(self._voxels)
        return sums

    def find(self, *stems: str) -> Files | None:
        return self.cortex.find(*stems)

    def open_alike(self, source: Any, role: str) -> "GrayordinateMap":
        if volume := _as_volume(source, role):
            return _SubcorticalMask(volume, self)
        return GrayordinateMap(self.cortex.open_alike(source, role), source, self.geometry)

    def open_series_alike(self, source: Any, role: str) -> Series:
        return with_subcortex(self.cortex.open_series_alike(source, role), source, self.geometry)

    def is_filled(self, values: Floats) -> Bools:
        filled, count = super().is_filled(values), self.geometry.cortex.size
        filled[:count] = self.cortex.is_filled(values[:count])
        return filled

    def find_data(
        self, values: Floats, within: Bools | None, cautions: Cautions, *, signed: bool
    ) -> tuple[Floats, Bools]:
        models = self.geometry
        vertices, volume = models.split(values)
        on_cortex, inside = models.split(np.ones(self.shape, bool) if within is None else within)
        vertices, data = self.cortex.find_data(vertices, on_cortex, cautions, signed=signed)
        volume = repairs.clip_infinite_tops(volume, inside, cautions)
        filled = inside & np.isfinite(volume) & (volume != 0)
        if filled.any() and np.ptp(volume[filled]):
            # An F map crowds near zero, as a background does, and its root does not.
            spread = volume if signed else np.sqrt(np.abs(volume))
            filled = background.has_data(spread, inside, standardized=True)
        else:  # one value throughout, such as the z of p = 1, stands for no data
            filled[:] = False
        return models.join(vertices, volume), models.join(data, filled)

    def check_signed(self, values: Floats, data: Bools, blank: int, cautions: Cautions) -> None:
        count = self.geometry.cortex.size
        if data[:count].any():
            blank = min(blank, count - int(data[:count].sum()))
            self.cortex.check_signed(values[:count], data[:count], blank, cautions)
        else:
            volume, inside = (self.geometry.split(each)[1] for each in (values, data))
            plausibility.check_statistic(volume, inside, blank, self.label)

    def mask_on(self, target: Map, cautions: Cautions) -> Bools:
        if self._voxels is None and self.role == "mask":
            cautions.warn(
                f"The {self.label} has only a cortex, so the subcortex of the {target.label} "
                f"({self.geometry.subcortex.size:,} voxels) is left out, and the error rates do "
                "not allow for it. To search it too, give a CIFTI mask, or none."
            )
        return super().mask_on(target, cautions)


class _SubcorticalMask(GrayordinateMap):
    """A volume given as a mask or a region of interest, which chooses among the voxels alone."""

    def __init__(self, volume: VolumeMap, like: GrayordinateMap) -> None:
        vars(self).update(vars(like), **vars(volume))
        self._volume, self.shape, self.geometry = volume, like.shape, like.geometry

    def read(self, index: int | None = None) -> Floats:
        raise InputError(f"The {self.label} is a volume, and the map is CIFTI. Give a CIFTI file.")

    def _checksums(self) -> dict[str, str]:
        return self._volume._checksums()

    def mask_on(self, target: Map, cautions: Cautions) -> Bools:
        cautions.warn(
            f"The {self.label} is a volume, so it covers only the subcortex of the {target.label}, "
            "and the cortex is left out. To include it, give a CIFTI file."
        )
        subcortex = self.geometry.subcortex
        grid = make_image(np.zeros(subcortex.shape, np.uint8), subcortex.affine)
        inside = self._volume.mask_on(VolumeMap(grid, f"subcortex of the {target.label}"), cautions)
        return self.geometry.join(volume=inside)


def _as_volume(source: Any, role: str) -> VolumeMap | None:
    """Open a source if it is a NIfTI volume, and not a list of vertices in that format."""
    is_named = isinstance(source, str | os.PathLike) and str(source).endswith((".nii", ".nii.gz"))
    if is_surface(source) or not (is_named or isinstance(source, Nifti1Pair)):
        return None
    return volume if min((volume := VolumeMap(source, role)).shape) > 1 else None


def is_cortex_only(source: Any) -> bool:
    """Whether a source, or the first of a list, is on a surface in a format other than CIFTI."""
    if isinstance(source, list | tuple):
        return bool(source) and is_cortex_only(source[0])
    if isinstance(source, str | os.PathLike):
        is_cifti = cifti.is_cifti(brik.split_name(Path(source).expanduser())[0])
    else:
        is_cifti = isinstance(source, Cifti2Image) or hasattr(source, "_models")
    return is_surface(source) and not is_cifti


def models_of(cortex: SurfaceMap, source: Any) -> BrainModels | None:
    """Return the grayordinates of the `source` that a map was read from, if it has voxels."""
    if (own := getattr(source, "_models", None)) is not None:
        return own if own.cortex is cortex.geometry else BrainModels(cortex.geometry, own.mapping)
    if not cortex.parts[0].voxels:
        return None
    with reading(f"the voxels of the {cortex.label}", _REMEDY):
        return BrainModels(cortex.geometry, cortex.parts[0].image.header.get_index_map(1))


def with_subcortex(series: Series, source: Any, models: BrainModels | None = None) -> Series:
    """Return a series of maps on a cortex with their voxels too, if the first has any."""
    sources = listed(source, series.first.role)
    sources = sources if len(sources) == len(series.images) else [None] * len(series.images)
    images = [image for image in series.images if isinstance(image, SurfaceMap)]
    if (models := models or models_of(images[0], sources[0])) is None:
        return series
    return Series([GrayordinateMap(*pair, models) for pair in zip(images, sources, strict=True)])


def read_voxels(cortex: SurfaceMap) -> tuple[Subcortex, NDArray[Any]] | None:
    """Return the voxels of the file that a map is from, and its (maps, voxels) values there."""
    if not cortex.parts[0].voxels:
        return None
    with reading(f"the voxels of the {cortex.label}", _REMEDY):
        image = cortex.parts[0].image
        own = Subcortex(image.header.get_index_map(1))
        if np.prod(own.shape, dtype=float) > MAX_VOXELS:
            raise ValueError(
                f"its volume of {own.shape} is past the limit of {MAX_VOXELS:,} voxels"
            )
        if not np.isfinite(own.affine).all() or np.linalg.matrix_rank(own.affine[:3, :3]) < 3:
            raise ValueError("its volume has no invertible affine")
        voxels = np.transpose(own.voxels)
        if (voxels < 0).any() or (voxels >= own.shape).any():
            raise ValueError(f"some lie outside its volume of {own.shape}")
        distinct = np.unique(np.ravel_multi_index(own.voxels, own.shape))
        if not len(distinct) == len(own.columns) == own.size:
            raise ValueError("some are listed twice, or not at all")
        return own, np.asarray(image.dataobj)[:, own.columns]


def _voxel_values(cortex: SurfaceMap, source: Any, target: Subcortex) -> NDArray[Any] | None:
    """Return a source's (maps, voxels) values at the voxels of `target`; zero where it has none."""
    if hasattr(source, "_models"):  # an image that a result or a simulation handed out
        own = source._models.subcortex
        values = np.asarray(source.subcortex.dataobj)[own.voxels][None]
    elif found := read_voxels(cortex):
        own, values = found
    else:
        return None
    if own.shape != target.shape or not same_affine(own.affine, target.affine):
        raise InputError(
            f"The subcortex of the {cortex.label} is on another grid than that of the analysis. "
            "Resample it, with wb_command -cifti-resample."
        )
    if all(map(np.array_equal, own.voxels, target.voxels)):
        return np.asarray(values)
    column = own.to_volume(np.arange(1, own.size + 1))[target.voxels]
    return np.where(column > 0, values[:, column - 1], 0)
