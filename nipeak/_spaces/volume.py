"""The space of a map whose values are at voxels."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from nibabel import orientations
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.nifti1 import Nifti1Image
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from .._core.arrays import (
    FOUR_LN_2,
    Bools,
    Floats,
    Ints,
    bounding_box,
    interior,
    lookup,
    nearest_voxel,
)
from .._core.domains.lattice import smoothness
from .._core.domains.lattice.domain import Lattice
from .._core.domains.lattice.voxels import ROUGHEST_FOR_SPLINE, VoxelLattice
from .._core.regions import Quadric
from .._core.regions import Region as Location
from .._errors import Cautions, InputError
from .._options import Settings
from .._progress import progress
from .base import Part
from .geometry import make_image, same_affine, transform_forms
from .regions import Ellipsoid, Region
from .smoothness import Smoothness, is_covariance


class Grid(Part):
    """The part of an n-dimensional image that the core sees.

    That is the mask's bounding box, without any axis that is one voxel thick, and
    turned to the nearest of RAS+ so that seeded noise does not depend on how the
    file was stored. It has d <= n dimensions.

    Attributes
    ----------
    affine, image_mask : the image's voxel-to-world matrix and its mask.
    mask : the mask in core voxels.
    image_axes : the image axis behind each core axis.
    basis : (n, d) world step of each core axis.
    """

    kind = "volume"
    site, sites = "voxel", "voxels"
    site_centres = "voxel centres"
    region_column, cluster_column = "region_volume_mm3", "cluster_size_mm3"

    def __init__(self, affine: Floats, image_mask: Bools) -> None:
        self.geometry, self.affine, self.image_mask = affine, affine, image_mask
        self.world_ndim = self.size_ndim = n = image_mask.ndim
        box = bounding_box(image_mask)
        turns = orientations.io_orientation(affine)
        order = np.argsort(turns[:, 0])
        thick = [int(axis) for axis in order if box[axis].stop - box[axis].start > 1]
        if not thick:
            raise InputError("The mask holds a single voxel with data. Use a larger mask.")
        self.ndim, self.image_axes = len(thick), thick
        self._axes = thick + [int(axis) for axis in order if axis not in thick]
        self._box = box
        self._flips = tuple(slice(None, None, int(turns[axis, 1])) for axis in thick)
        corner = [
            side.start if turn > 0 else side.stop - 1
            for side, turn in zip(box, turns[:, 1], strict=True)
        ]
        self._origin = affine[:n, :n] @ corner + affine[:n, n]
        self._frame = (affine[:n, :n] * turns[:, 1])[:, self._axes]
        self._inverse = np.linalg.inv(self._frame)
        self.basis = self._frame[:, : self.ndim]
        self.voxel_volume = self.unit_size = float(abs(np.linalg.det(self._frame)))
        self.resolution = self.voxel_volume ** (1 / n)
        self.mask: Bools = np.array(self._view(image_mask), order="C")

    def _view(self, array: NDArray[Any]) -> NDArray[Any]:
        trailing = range(self.world_ndim, array.ndim)
        turned = array[self._box].transpose(*self._axes, *trailing)
        index: tuple[slice | int, ...] = (*self._flips, *(0,) * (self.world_ndim - self.ndim))
        return turned[index]

    def to_core(self, array: NDArray[Any], dtype: Any = None) -> NDArray[Any]:
        """Copy an image-shaped array (with any trailing axes) to core voxels."""
        return np.array(self._view(array), dtype=dtype, order="C")

    def to_image(self, array: NDArray[Any], fill: ArrayLike = 0) -> NDArray[Any]:
        """Invert `to_core`, with `fill` outside the bounding box."""
        image = np.full(self.image_mask.shape + array.shape[self.ndim :], fill, array.dtype)
        self._view(image)[...] = array
        return image

    def to_world(self, points: Floats) -> Floats:
        """Convert (..., d) core voxel coordinates to (..., n) world coordinates."""
        return np.asarray(points @ self.basis.T + self._origin)

    def from_world(self, points: Floats) -> tuple[Floats, Bools]:
        """Return core coordinates, and whether each point is within any thin axis."""
        coordinates = (points - self._origin) @ self._inverse.T
        within = (np.abs(coordinates[..., self.ndim :]) <= 0.5).all(axis=-1)
        return coordinates[..., : self.ndim], within

    def principal_axes(self, ellipsoid: Quadric) -> tuple[Floats, Floats]:
        """Return an ellipsoid's (n, d) directions in the world, and its `semi_axes`."""
        if not ellipsoid.bounded:
            return np.full(self.basis.shape, np.nan), np.full(self.ndim, np.nan)
        root = self.basis @ np.linalg.inv(np.linalg.cholesky(ellipsoid.form)).T
        directions, lengths, _ = np.linalg.svd(root, full_matrices=False)
        return directions, lengths

    @property
    def size(self) -> float:
        return np.count_nonzero(self.mask) * self.voxel_volume

    def components(self, inside: Bools) -> Ints:
        return np.asarray(ndimage.label(inside)[0])

    def sites_around(self, table: pd.DataFrame) -> Ints:
        points = table[list("xyz"[: self.world_ndim])].to_numpy(float)
        voxels = apply_affine(np.linalg.inv(self.affine), points).round(4)
        ups = np.array(list(product((False, True), repeat=self.world_ndim)))[:, None]
        corners = np.where(ups, np.ceil(voxels), np.floor(voxels)).astype(int)
        return np.asarray(np.ravel_multi_index(tuple(corners.T), self.image_mask.shape, "clip"))

    def semi_axes(self, ellipsoid: Quadric) -> Floats:
        return self.principal_axes(ellipsoid)[1]

    def on_rim(self, position: Floats) -> Bools:
        return lookup(self._rim, position)

    @cached_property
    def _rim(self) -> Bools:
        return self.mask & ~interior(self.mask)

    def residual_sums(self) -> smoothness.VoxelSums:
        return smoothness.VoxelSums(self.mask)

    def roughness_of(self, z: Floats, variance: float | None = None) -> Floats:
        return smoothness.from_map(z, self.mask, variance)

    def form_to_world(self, forms: Floats) -> Floats:
        """Convert (..., d, d) forms such as Lambda to world axes.

        An axis that is one voxel thick gets unit roughness, to keep the form positive definite.
        The conversion back, through `basis`, ignores that axis.
        """
        thin = self._inverse[self.ndim :]
        world = transform_forms(forms, self._inverse[: self.ndim])
        if len(thin):
            world += thin.T @ thin
        return world

    def smoothness_from_core(self, matrices: Floats) -> Smoothness:
        if matrices.ndim == 2:
            return self._smoothness(self.form_to_world(matrices), matrices)
        typical = matrices[self.mask].mean(axis=0, dtype=float)
        world = self.form_to_world(matrices).astype(np.float32, copy=False)
        world[~self.mask] = np.nan
        return self._smoothness(self.to_image(world, np.nan), typical)

    def smoothness_to_core(self, smoothness: Smoothness) -> tuple[Smoothness, Floats]:
        n, widths, world = self.world_ndim, smoothness._fwhm, smoothness._matrix
        if widths.ndim and len(widths) != n:
            raise InputError(
                f"The smoothness has {len(widths)} axes but the map has {n}. Give one width per "
                "axis."
            )
        if world is None:
            world = np.eye(n) * FOUR_LN_2 / widths**2
            if widths.ndim:
                axes = self.affine[:n, :n] / voxel_sizes(self.affine)
                world = transform_forms(world, np.linalg.inv(axes))
        if world.ndim == 2:
            core = transform_forms(world, self.basis)
            return self._smoothness(world, core), core

        own = smoothness._affine
        elsewhere = own is not None and not same_affine(own, self.affine)
        if world.shape[:-2] != self.image_mask.shape or elsewhere:
            raise InputError(
                f"The local smoothness is on another grid (shape {world.shape[:-2]}) than the map "
                f"(shape {self.image_mask.shape}). Estimate it from residuals on the map's grid."
            )
        inside = self.to_core(world)[self.mask]
        if unusable := np.count_nonzero(~is_covariance(inside)):
            raise InputError(
                f"The gradient covariance is missing or not symmetric positive definite at "
                f"{unusable} voxels of the mask. Mend them, or use the mask it was estimated in."
            )
        inside = transform_forms(inside, self.basis)
        typical = inside.mean(axis=0, dtype=float)
        core = np.tile(typical.astype(inside.dtype), (*self.mask.shape, 1, 1))
        core[self.mask] = inside
        return self._smoothness(world, typical), core

    def _smoothness(self, world: Floats, typical: Floats) -> Smoothness:
        """Wrap Lambda along `world` axes. Its widths come from a `typical` one in core voxels."""
        widths = np.full(self.world_ndim, np.nan)
        widths[self.image_axes] = np.sqrt(FOUR_LN_2 / np.diag(typical))
        return Smoothness(widths * voxel_sizes(self.affine), world, self.affine)

    def domain(
        self, z: Floats, gradient_covariance: Floats, settings: Settings, cautions: Cautions
    ) -> Lattice:
        """Return the lattice, with a spline between its voxels if the noise is smooth enough."""
        d = self.ndim
        roughness = np.diag(gradient_covariance.reshape(-1, d, d).mean(axis=0, dtype=float))
        widths = np.sqrt(FOUR_LN_2 / roughness)
        if widths.min() < 0.5 or widths.max() > 1e3:
            raise InputError(
                f"The noise's FWHM comes to {np.array2string(widths, precision=2)} voxels, which "
                "no usable map has. Give the width in mm, and Lambda per mm squared."
            )
        if widths.min() >= ROUGHEST_FOR_SPLINE - 1e-6:
            return Lattice(self.mask, gradient_covariance, self.basis)
        rough = f"The noise is rough: its FWHM is {widths.min():.2f} voxels on one axis."
        if settings.as_published:
            cautions.warn(
                f"{rough} The published procedure needs the field between voxels, which is then "
                "poorly known, and its peaks can be too high. Leave out as_published, or smooth "
                "the data more."
            )
            return Lattice(self.mask, gradient_covariance, self.basis)
        cautions.warn(
            f"{rough} Below 2 voxels the field between voxels is poorly known, so peaks, heights "
            "and regions are those of whole voxels. For finer ones, smooth the data more before "
            "fitting the model."
        )
        return VoxelLattice(self.mask, gradient_covariance, self.basis)

    def image(self, values: NDArray[Any]) -> Nifti1Image:
        return make_image(values, self.affine)

    def label_image(self, labels: Ints) -> Nifti1Image:
        image = self.image(labels)
        image.header.set_intent("label")
        return image

    def label_regions(
        self, locations: Sequence[Location], peaks: Floats, ids: Ints, whole: Bools
    ) -> Ints:
        labels, nearest = np.zeros(self.mask.shape, np.int32), np.full(self.mask.shape, np.inf)
        peaks = self.from_world(peaks)[0]
        for row in progress(np.flatnonzero(whole).tolist(), "Labelling the regions"):
            sample = np.ascontiguousarray(locations[row].sample().T)
            if sample.size:
                voxels = self._voxels_between(sample.min(axis=1) - 1, sample.max(axis=1) + 1)
                box = tuple(map(slice, voxels[0], voxels[-1] + 1))
                offsets = self.basis @ (voxels - peaks[row]).T
                distance = np.sqrt((offsets**2).sum(axis=0)).reshape(nearest[box].shape)
                won = self.mask[box] & (distance < nearest[box])
                won[won] = locations[row].contains(voxels.T.compress(won.ravel(), axis=1).T * 1.0)
                labels[box][won], nearest[box][won] = ids[row], distance[won]

        # Each peak keeps its own voxel, or the closest one that a stronger peak has not kept.
        kept = np.zeros(labels.shape, bool)
        own = np.clip(nearest_voxel(peaks), 0, np.array(labels.shape) - 1)
        for peak, voxel, label in zip(peaks, map(tuple, own), ids, strict=True):
            if kept[voxel] or not self.mask[voxel]:
                voxels = self._voxels_between(peak - 2, peak + 2)
                penalty = 1e3 * kept[tuple(voxels.T)] + 1e2 * ~self.mask[tuple(voxels.T)]
                voxel = tuple(voxels[np.argmin(np.linalg.norm(voxels - peak, axis=1) + penalty)])
            labels[voxel], kept[voxel] = label, True
        return self.to_image(labels)

    def _voxels_between(self, low: Floats, high: Floats) -> Ints:
        """Return the (n, d) core voxels of the box with these corners."""
        corners = nearest_voxel(np.array([low, high]))
        first, last = np.clip(corners, 0, np.array(self.mask.shape) - 1)
        return np.asarray(np.indices(last - first + 1).reshape(self.ndim, -1).T + first)

    def public_regions(self, location: Location, *, wald: bool) -> tuple[Region, Ellipsoid]:
        ellipsoid = Ellipsoid(location.ellipsoid, self)
        return ellipsoid if isinstance(location, Quadric) else Region(location, self), ellipsoid
