"""The space of a map whose values are at the vertices of one or both hemispheres."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.arrays import FOUR_LN_2, Bools, Floats, Ints, determinant
from .._core.domains.mesh import charts, smoothness
from .._core.domains.mesh.domain import Mesh
from .._core.domains.mesh.layout import MeshGraph
from .._core.domains.mesh.vertex_region import VertexRegion
from .._core.regions import Quadric
from .._core.regions import Region as Location
from .._errors import Cautions, InputError
from .._options import Settings
from .base import Part
from .geometry import Cortex
from .regions import Ellipsoid, Region
from .smoothness import Smoothness, SurfaceSmoothness
from .surface_checks import check_mesh
from .surface_regions import SurfaceEllipse, SurfaceRegion


class Surface(Part):
    """A mask on a `Cortex`. The core sees every vertex, in the same order."""

    kind = "surface"
    site, sites = "vertex", "vertices"
    site_centres = "vertices"
    region_column, cluster_column = "region_area_mm2", "cluster_area_mm2"
    ndim, world_ndim, size_ndim, unit_size = 2, 3, 2, 1.0
    cortex: Cortex

    def __init__(self, cortex: Cortex, mask: Bools) -> None:
        self.geometry, self.cortex, self.mesh = cortex, cortex, cortex.mesh
        self.mask = self.image_mask = mask
        if not mask[self.mesh.faces].all(axis=1).any():
            raise InputError(
                "No triangle of the mesh has data at all three corners. Use a larger mask, and "
                "check that the mesh is the data's own."
            )
        self.resolution = float(self.mesh.spacing[mask].mean())

    def to_world(self, points: Floats) -> Floats:
        return charts.in_space(self.mesh, points)

    def place_columns(self, part: Part, position: Floats) -> dict[str, Any]:
        hemisphere, vertex = self.cortex.locate(charts.split(position)[0])
        return {"hemisphere": hemisphere, "vertex": vertex}

    @property
    def size(self) -> float:
        return float(self.mesh.areas[self.mask].sum())

    def components(self, inside: Bools) -> Ints:
        return MeshGraph(self.mesh).components(inside)

    def sites_around(self, table: pd.DataFrame) -> Ints:
        starts = [self.cortex.slices[side].start for side in table["hemisphere"]]
        return np.asarray(np.array(starts, int) + table["vertex"].to_numpy(int))[:, None]

    def semi_axes(self, ellipsoid: Quadric) -> Floats:
        return (
            np.linalg.eigvalsh(ellipsoid.form) ** -0.5 if ellipsoid.bounded else np.full(2, np.nan)
        )

    def on_rim(self, position: Floats) -> Bools:
        return np.asarray(~self._interior[charts.split(position)[0]])

    @cached_property
    def _interior(self) -> Bools:
        return self.mesh.interior(self.mask)

    def residual_sums(self) -> smoothness.EdgeSums:
        return smoothness.EdgeSums(self.mesh)

    def roughness_of(self, z: Floats, variance: float | None = None) -> Floats:
        return smoothness.from_map(self.mesh, z, self.mask, variance)

    def smoothness_from_core(self, matrices: Floats) -> Smoothness:
        # A local estimate is rounded to single precision now, because it is saved so.
        return self._smoothness(matrices.astype(np.float32 if matrices.ndim > 2 else float))

    def smoothness_to_core(self, smoothness: Smoothness) -> tuple[Smoothness, Floats]:
        matrices = self._in_tangent_planes(smoothness)
        return self._smoothness(matrices), matrices.astype(float)

    def _smoothness(self, matrices: Floats) -> SurfaceSmoothness:
        """Wrap Lambda, (2, 2) or one per vertex. Its width is the one with the same resels."""
        roughness = np.broadcast_to(np.sqrt(determinant(matrices)), self.mask.shape)
        mean = np.average(roughness[self.mask], weights=self.mesh.areas[self.mask])
        width = np.sqrt([FOUR_LN_2 / mean])
        return SurfaceSmoothness(width, matrices, None, self.cortex, self.mask)

    def _in_tangent_planes(self, smoothness: Smoothness) -> Floats:
        if isinstance(smoothness, SurfaceSmoothness) and smoothness.is_local:
            cortex, mask = smoothness._cortex, smoothness._mask
            if not (cortex and cortex.same_as(self.cortex)) or not np.all(mask, where=self.mask):
                raise InputError(
                    "The local smoothness is of another mesh than the map, or of a smaller mask. "
                    "Estimate it from the map's own residuals, or give its fwhm."
                )
            return smoothness.gradient_covariance
        matrix, roughness = smoothness.gradient_covariance, FOUR_LN_2 / smoothness.fwhm[0] ** 2
        if matrix.ndim > 2 or not np.allclose(matrix / roughness, np.eye(len(matrix)), atol=1e-6):
            raise InputError(
                "A surface has no axes for this smoothness to refer to. Give one FWHM in mm, "
                "measured along the surface, or the residuals."
            )
        return np.asarray(roughness * np.eye(2))

    def domain(
        self, z: Floats, gradient_covariance: Floats, settings: Settings, cautions: Cautions
    ) -> Mesh:
        domain = Mesh(self.mesh, self.mask, gradient_covariance)
        check_mesh(domain, self.cortex, z, cautions)
        return domain

    def image(self, values: NDArray[Any]) -> Any:
        return self.cortex.image(values)

    def label_regions(
        self, locations: Sequence[Location], peaks: Floats, ids: Ints, whole: Bools
    ) -> Ints:
        labels, nearest = np.zeros(self.mask.shape, np.int32), np.full(self.mask.shape, np.inf)
        regions = cast(Sequence[VertexRegion], locations)
        for region, peak, label in zip(regions, peaks, ids, strict=True):
            distance = np.linalg.norm(self.mesh.coordinates[region.vertices] - peak, axis=1)
            won = distance < nearest[region.vertices]
            labels[region.vertices[won]], nearest[region.vertices[won]] = label, distance[won]
        # Each peak keeps its own vertex, unless a stronger one shares it.
        for region, label in zip(regions[::-1], ids[::-1], strict=True):
            labels[region.anchor] = label
        return labels

    def public_regions(self, location: Location, *, wald: bool) -> tuple[Region, Ellipsoid]:
        vertices = cast(VertexRegion, location)
        region = None if wald else SurfaceRegion(vertices, self.cortex)
        ellipse = SurfaceEllipse(vertices, self.cortex, self.mask, region)
        return region or ellipse, ellipse
