"""Volumes, in any format that nibabel reads. Headers are checked before any data are read."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.freesurfer.mghformat import MGHImage
from nibabel.spatialimages import SpatialImage

from ..._core.arrays import Bools, Floats
from ..._errors import Cautions, InputError
from ..._spaces.geometry import same_affine
from ..checks import background, masks, plausibility, repairs
from ..formats import brik, freesurfer, nifti
from ..formats.files import array_checksum, check_exists, file_checksum, reading
from ..formats.limits import MAX_MAPS, MAX_VOXELS, SMALL_BYTES, check_array_in
from .base import ImageLike, Map, Placement, Series, SeriesLike, first_file, listed
from .sides import is_surface, is_surface_name, no_mesh, side_in_path

SUFFIXES = (".nii.gz", ".nii", ".img", ".img.gz", ".mgh", ".mgz")
# No slice of a volume is as long as a row of the vertices of a fine mesh.
_LONGEST_AXIS = 5000
_DAMAGED = "The file is truncated or damaged: copy or export it again."


class VolumeMap(Map):
    """A path or a nibabel image, whose `affine` takes voxel indices to world mm.

    A path may be written as for AFNI: ``stats+tlrc``, or ``stats.nii[2]`` for some volumes.
    """

    site, sites = "voxel", "voxels"
    several = "is a 4D series of {} volumes"

    def __init__(self, source: ImageLike, role: str) -> None:
        self.role, selector = role, None
        if isinstance(source, str | os.PathLike):
            path, selector = brik.split_name(Path(source).expanduser())
            check_exists(path, role)
            remedy = "Give a whole NIfTI, Analyze, BRIK or MGZ file."
            with reading(f"the {role} {str(path)!r} as an image", remedy):
                source = freesurfer.load_image(path)
        if not isinstance(source, SpatialImage):
            raise InputError(
                f"The {role} must be a path or a nibabel volume image, but got "
                f"{type(source).__name__}. Wrap an array in nibabel.Nifti1Image."
            )
        self.nibabel: Any = source
        filename = source.get_filename() if nib.is_proxy(source.dataobj) else None
        self.path = Path(filename).absolute() if filename else None
        self.name = self.path.name if self.path else "image in memory"
        self.label = f"{role} {self.path.name!r}" if self.path else role
        shape = tuple(int(n) for n in source.shape)
        self.shape, count = (*shape, 1, 1)[:3], math.prod(shape[3:])
        if math.prod(self.shape) > MAX_VOXELS or count > MAX_MAPS:
            raise InputError(
                f"The {self.label} has shape {shape}, past the limit of {MAX_VOXELS:,} voxels a "
                f"volume and {MAX_MAPS:,} volumes. If the header is right, crop or resample it."
            )
        kind = np.dtype(getattr(source.dataobj, "dtype", float)).kind
        if min(shape, default=0) < 1 or kind not in "biuf":
            raise InputError(
                f"The {self.label} is empty or does not hold real numbers. Check the file."
            )
        data = self.nibabel.dataobj
        if self.path and isinstance(data, ArrayProxy) and math.prod(self.shape) > SMALL_BYTES // 8:
            with reading(f"the data of the {self.label}", _DAMAGED):
                check_array_in(self.path, data, self.shape)
        self.geometry = self.affine = self._affine_in_mm()
        self.description = nifti.description(source.header)
        self.contents = brik.contents(source.header, count, nifti.content(source.header))
        self.history = brik.attributes(source.header).get("HISTORY_NOTE", "")
        self.indices = range(count)
        if selector is not None:
            self.indices = brik.select(selector, [c.name for c in self.contents], self.label)
            self.name += f"[{selector}]"

    def _affine_in_mm(self) -> Floats:
        affine = np.array(self.nibabel.affine, dtype=float)
        if (
            affine.shape != (4, 4)
            or not np.isfinite(affine).all()
            or np.linalg.matrix_rank(affine[:3, :3]) < 3
        ):
            raise InputError(f"The {self.label} has no invertible affine. Mend its header.")
        affine[:3] *= nifti.mm_per_unit(self.nibabel.header)
        return affine

    @property
    def placement(self) -> Placement:
        header = self.nibabel.header
        doubt = (
            f"The {self.label} has no sform or qform, so its origin and its left and right "
            "are a guess. Mend the header before you report coordinates."
        )
        doubts = [doubt] if self.path and nifti.lacks_orientation(header) else []
        space = nifti.space(header) or brik.space(header, self.name)
        return Placement(
            space, doubts=doubts, template=brik.template(header) or nifti.template(header)
        )

    def read(self, index: int | None = None) -> Floats:
        if index is None and self.count > 1:
            raise InputError(
                f"The {self.label} is 4D, with {self.count} volumes. Give a single 3D volume."
            )
        return self._read(self.nibabel.dataobj, self.indices[index or 0])

    def volumes(self) -> Iterator[Floats]:
        """Yield each volume in turn, decompressing the file once."""
        data, is_on_disk = self.nibabel.dataobj, not self.nibabel.in_memory
        if self.path and self.path.suffix != ".mgh" and self.count > 1 and is_on_disk:
            with reading(f"the {self.label}", "Check that the file is still there."):
                data = type(self.nibabel).from_filename(self.path, keep_file_open=True).dataobj
        for index in self.indices:
            yield self._read(data, index)

    def _read(self, data: Any, index: int) -> Floats:
        where = np.unravel_index(index, data.shape[3:], order="F") if len(data.shape) > 3 else ()
        with (
            reading(f"the data of the {self.label}", _DAMAGED),
            np.errstate(invalid="ignore", over="ignore"),
        ):
            if self.path and self.nibabel.in_memory:  # get_fdata's cache may have been edited
                data = self.nibabel.get_fdata()
            return np.array(data[(..., *map(int, where))], dtype=float).reshape(self.shape)

    def _checksums(self) -> dict[str, str]:
        if self.path is None:
            return {self.name: array_checksum(np.asarray(self.nibabel.dataobj))}
        files = (Path(h.filename) for h in self.nibabel.file_map.values() if h.filename)
        return {file.name: file_checksum(file) for file in files if file.is_file()}

    def find(self, *stems: str) -> Path | None:
        return first_file(self.path.parent, stems, SUFFIXES) if self.path else None

    def is_alike(self, path: Path) -> bool:
        return not is_surface_name(path)

    def open_alike(self, source: Any, role: str) -> "VolumeMap":
        self._refuse_surface(source, role)
        return open_volume(source, role)

    def open_series_alike(self, source: Any, role: str) -> Series:
        self._refuse_surface(source, role)
        return VolumeSeries(source, role)

    def _refuse_surface(self, source: Any, role: str) -> None:
        if is_surface(source):
            raise InputError(
                f"The {role} is on a surface, but the {self.label} is a volume. Give a volume."
            )

    def on_grid_of(self, other: Map) -> bool:
        if not isinstance(other, VolumeMap):
            return False
        return self.shape == other.shape and same_affine(self.affine, other.affine)

    def has_data(self, values: Floats, within: Bools | None = None) -> Bools:
        return background.has_data(values, within)

    def find_data(
        self, values: Floats, within: Bools | None, cautions: Cautions, *, signed: bool
    ) -> tuple[Floats, Bools]:
        values = repairs.clip_infinite_tops(values, within, cautions)
        # An F map crowds near zero, as a background does, and its root does not.
        spread = values if signed else np.sign(values) * np.sqrt(np.abs(values))
        return values, background.has_data(spread, within, standardized=True)

    def check_signed(self, values: Floats, data: Bools, blank: int, cautions: Cautions) -> None:
        plausibility.check_statistic(values, data, blank, self.label)
        plausibility.check_not_interpolated_blobs(values, data, blank, self.label, cautions)

    def check_background(self, background: Floats, data: Bools, cautions: Cautions) -> None:
        if plausibility.is_mixed_in(background):
            cautions.warn(
                f"The {self.label} has a background of about {np.median(background):.3g}, which "
                "interpolation mixed into the brain's edge. The outer layers were left out, and "
                f"{data.sum():,} voxels remain. To keep them all, use the map on its original grid."
            )

    def mask_on(self, target: Map, cautions: Cautions) -> Bools:
        inside = masks.binarize(self.read(), masks.volume_cutoff, self.label, self.sites, cautions)
        return self.put_on(inside, target, cautions)

    def put_on(self, inside: Bools, target: Map, cautions: Cautions) -> Bools:
        assert isinstance(target, VolumeMap)
        if self.on_grid_of(target):
            return inside
        if (turned := masks.reorient(inside, self.affine, target.affine, target.shape)) is not None:
            return turned
        resampled = masks.resample(inside, self.affine, target.affine, target.shape)
        if not resampled.any():
            raise InputError(
                f"The {self.label} does not overlap the {target.label}. Check that they are in the "
                "same space."
            )
        cautions.warn(
            f"The {self.label} is on another grid than the {target.label}, and was resampled to it "
            "(nearest neighbour). Check that they are in the same space."
        )
        return resampled


def open_volume(source: Any, role: str) -> VolumeMap:
    """Open one volume of an analysis."""
    if isinstance(source, list | tuple):
        raise InputError(
            f"The {role} must be one image, but got a list of {len(source)}. For the two "
            "hemispheres of a surface, give mesh (--mesh) too."
        )
    _refuse_vertex_list(image := VolumeMap(source, role))
    return image


class VolumeSeries(Series):
    """A 4D image, or a list of images on one grid."""

    def __init__(self, source: SeriesLike, role: str) -> None:
        sources = listed(source, role)
        images = _merge_pairs(sources, role)
        for number, image in enumerate(images, start=1):
            if not image.on_grid_of(images[0]):
                difference = "affine" if image.shape == images[0].shape else f"shape {image.shape}"
                raise InputError(
                    f"The {image.label} (number {number}) is on a different grid from the first: "
                    f"its {difference} differs. Resample them to one grid, with "
                    "nilearn.image.resample_to_img."
                )
        _refuse_vertex_list(images[0])
        super().__init__(images)
        self.pairs_merged = len(images) < len(sources)


def _refuse_vertex_list(image: VolumeMap) -> None:
    """Refuse a list of vertices that is stored as a volume, as FreeSurfer's are."""
    length, width, _ = image.shape
    if length > 600 and width == 1:
        has_size = length > _LONGEST_AXIS or math.prod(image.shape) in freesurfer.TEMPLATE_SIZES
        if (
            has_size
            or isinstance(image.nibabel, MGHImage)
            or (image.path and side_in_path(image.path))
        ):
            raise no_mesh(image.label)


def _merge_pairs(sources: list[Any], role: str) -> list[VolumeMap]:
    """Open each image once, though a pattern such as ``con_*`` names both of its files."""
    images, named = [], dict[tuple[Path, str], str]()
    for source in sources:
        image = VolumeMap(source, role)
        if image.path and len(image.nibabel.file_map) > 1 and isinstance(source, str | os.PathLike):
            name = Path(source).name
            if named.setdefault((image.path, str(image.indices)), name) != name:
                continue
        images.append(image)
    return images
