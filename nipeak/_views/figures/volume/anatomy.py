"""The anatomy that lies behind a volume's slices, and points at which to read it."""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from numpy.typing import NDArray
from scipy import ndimage

from ...._core.arrays import Floats, Ints, lookup, nearest_voxel
from ...._errors import InputError
from ...._io.maps.base import ImageLike
from ...._io.maps.volume import VolumeMap
from ...._record import Record
from ...assets import mni_template
from ...coordinates import world_box


class WorldGrid(NamedTuple):
    """A regular lattice of points along the world's axes, in mm, from `origin` upwards."""

    origin: Floats
    step: Floats
    shape: tuple[int, ...]

    @classmethod
    def between(cls, low: Floats, high: Floats, step: Floats | float) -> "WorldGrid":
        """Return the lattice that starts at `low` and reaches `high`."""
        steps = np.broadcast_to(step, low.shape).astype(float)
        return cls(low, steps, tuple(int(n) + 1 for n in np.ceil((high - low) / steps - 1e-4)))

    @property
    def affine(self) -> Floats:
        """The matrix from indices to world mm."""
        return np.asarray(from_matvec(np.diag(self.step), self.origin))

    def resample(self, volume: NDArray[Any], affine: Floats, order: int = 0) -> NDArray[Any]:
        """Return a volume's nearest (order 0) or linear (1) values here, and zero beyond it."""
        matrix = np.linalg.inv(affine) @ self.affine
        scale, corner = np.diag(matrix)[:3], np.rint(matrix[:3, 3]).astype(int)
        if np.allclose(matrix, from_matvec(np.eye(3), corner)):  # only a crop
            start, stop = np.clip([corner, corner + self.shape], 0, volume.shape)
            cropped = np.zeros_like(volume, shape=self.shape)
            cropped[tuple(map(slice, start - corner, stop - corner))] = volume[
                tuple(map(slice, start, stop))
            ]
            return cropped
        if not np.allclose(matrix[:3, :3], np.diag(scale)):
            return np.asarray(
                ndimage.affine_transform(
                    volume, matrix, output_shape=self.shape, order=order, mode="grid-constant"
                )
            )
        # The axes are the volume's own, so they can be taken one by one, which is far quicker.
        values = volume
        for axis in np.argsort(np.divide(self.shape, volume.shape)).tolist():
            places = matrix[axis, 3] + scale[axis] * np.arange(self.shape[axis])
            values = _read_along(values.swapaxes(0, axis), places, order).swapaxes(0, axis)
        if values.dtype.kind == "f" and volume.dtype.kind != "f":
            values = np.rint(values)
        return values.astype(volume.dtype, copy=False)


def _read_along(volume: NDArray[Any], places: Floats, order: int) -> NDArray[Any]:
    """Return the planes at these places along the first axis."""

    def planes(index: Ints) -> NDArray[Any]:
        found = volume[np.clip(index, 0, len(volume) - 1)]
        found[(index < 0) | (index >= len(volume))] = 0
        return np.asarray(found)

    if not order:
        return planes(nearest_voxel(places))
    below = np.floor(places).astype(int)
    share = (places - below).astype(np.float32)[:, None, None]
    return np.asarray((1 - share) * planes(below) + share * planes(below + 1))


def check_volume(record: Record) -> None:
    """Raise unless the result can be drawn on a brain."""
    if record.grid.world_ndim != 3:
        raise InputError("Only a 3D result can be drawn on a brain. Use plot_heights or the table.")


def in_plane(normal: int) -> list[int]:
    """Return the horizontal and vertical world axes of the view along `normal`."""
    return [axis for axis in range(3) if axis != normal]


def voxel_lattice(record: Record) -> WorldGrid:
    """Return a lattice around the mask: the map's own voxels, unless those are oblique."""
    grid = record.grid
    step = np.abs(grid.affine[:3, :3]).max(axis=1)
    low, high = world_box(grid.image_mask, grid.affine)
    return WorldGrid.between(low - step, high + step, step)


@dataclass(frozen=True, eq=False)
class Anatomy:
    """What lies behind slices: grey levels from 0 to 255, and its name in a sentence."""

    grey: NDArray[np.uint8]
    affine: Floats
    name: str


@cache
def _mni_anatomy() -> Anatomy:
    volume, affine = mni_template()
    dimmed = volume - (volume >> 2)  # so that white lines show on it
    return Anatomy(dimmed, affine, "the MNI152 template")


def choose_anatomy(record: Record, bg_img: ImageLike | None, on_mni: bool) -> Anatomy:
    """Return `bg_img`, or else the template if the map is in its space, or else the mask."""
    grid = record.grid
    if bg_img is None:
        mask = grid.image_mask.astype(np.uint8) * np.uint8(110)
        return _mni_anatomy() if on_mni else Anatomy(mask, grid.affine, "the map's own mask")
    image = VolumeMap(bg_img, "background image")
    values = np.nan_to_num(image.read(), copy=False, posinf=0, neginf=0)
    some = values[values > 0][::7]
    white = np.percentile(some, 99.5) * 1.35 if some.size else 1.0
    grey = np.clip(values * (255 / white), 0, 255).astype(np.uint8)
    points = grid.to_world(np.argwhere(grid.mask) * 1.0)
    if not lookup(grey, apply_affine(np.linalg.inv(image.affine), points)).any():
        raise InputError(
            f"The {image.label} is empty wherever the map has data. Give one in the map's space."
        )
    return Anatomy(grey, image.affine, image.name)
