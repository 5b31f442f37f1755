"""What places a map's values in the world: an affine for voxels, a mesh for vertices, or both."""

import colorsys
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.cifti2.cifti2_axes import BrainModelAxis, LabelAxis, ScalarAxis
from nibabel.nifti1 import Nifti1Image
from numpy.typing import NDArray

from .._core.arrays import Floats, Ints
from .._core.domains.mesh.triangulation import Triangulation

HEMISPHERES = ("left", "right")
#: What stands for the hemisphere of a surface that crosses the midline, as the cerebellum does.
NO_SIDE = "none"


class Hemisphere(NamedTuple):
    """The (n, 3) coordinates in mm of a mesh's vertices, and its (m, 3) triangles."""

    coordinates: Floats
    faces: Ints


class Cortex:
    """Hemispheres by name. Their vertices are numbered on from one to the next, left first."""

    _latest: ClassVar["Cortex | None"] = None

    def __init__(self, parts: Mapping[str, Hemisphere]) -> None:
        self.parts = {name: parts[name] for name in (*HEMISPHERES, NO_SIDE) if name in parts}
        ends = np.cumsum([0, *(len(part.coordinates) for part in self.parts.values())]).tolist()
        self.slices = dict(zip(self.parts, map(slice, ends[:-1], ends[1:]), strict=True))
        self.size: int = ends[-1]

    @classmethod
    def of(cls, parts: Mapping[str, Hemisphere]) -> "Cortex":
        """Return a cortex, reusing the last one if it is the same, as preparing a mesh is slow."""
        cortex, latest = cls(parts), cls._latest
        cls._latest = latest if latest is not None and latest.same_as(cortex) else cortex
        return cls._latest

    def same_as(self, other: Self) -> bool:
        """Whether two have the same vertices and triangles."""
        return self.slices == other.slices and all(
            all(map(np.array_equal, part, other.parts[name])) for name, part in self.parts.items()
        )

    @cached_property
    def mesh(self) -> Triangulation:
        """All of the hemispheres' triangles."""
        faces = [part.faces + self.slices[name].start for name, part in self.parts.items()]
        return Triangulation(self.coordinates, np.vstack(faces))

    @cached_property
    def coordinates(self) -> Floats:
        """The coordinates of every vertex."""
        return np.vstack([part.coordinates for part in self.parts.values()])

    def locate(self, vertices: Ints) -> tuple[NDArray[np.object_], Ints]:
        """Return each vertex's hemisphere, and its index within that hemisphere."""
        starts = np.array([own.start for own in self.slices.values()], np.int64)
        part = np.searchsorted(starts, vertices, side="right") - 1
        return np.array(list(self.parts), object)[part], vertices - starts[part]

    def image(self, values: NDArray[Any]) -> Any:
        """Wrap a copy of (size, ...) values as Nilearn's ``SurfaceImage``."""
        from nilearn.surface import InMemoryMesh, SurfaceImage

        key = {NO_SIDE: "left"}  # Nilearn has none for a surface without a side
        return SurfaceImage(
            {key.get(n, n): InMemoryMesh(*map(np.copy, part)) for n, part in self.parts.items()},
            {key.get(n, n): values[own].copy() for n, own in self.slices.items()},
        )


class Subcortex:
    """The voxels of a CIFTI file, in its order.

    Attributes
    ----------
    affine, shape : those of the volume that they lie in.
    voxels, columns : their indices on each axis of that volume, and among the file's columns.
    names : those of the structures, in lower case, such as "amygdala_left".
    structures : each voxel's, numbered from one in the order of `names`.
    """

    def __init__(self, mapping: Any) -> None:
        """Read nibabel's index map of a file's columns, which is far quicker than its axis."""
        transform = mapping.volume.transformation_matrix_voxel_indices_ijk_to_xyz
        self.affine = np.array(transform.matrix, float)
        self.affine[:3] *= 10.0 ** (transform.meter_exponent + 3)
        self.shape = tuple(map(int, mapping.volume.volume_dimensions))
        models = [m for m in mapping.brain_models if m.model_type == "CIFTI_MODEL_TYPE_VOXELS"]
        self.columns = np.concatenate([m.index_offset + np.arange(m.index_count) for m in models])
        voxels = np.vstack([list(model.voxel_indices_ijk) for model in models])
        self.voxels, self.size = tuple(voxels.T), len(voxels)
        names, number = np.unique([model.brain_structure for model in models], return_inverse=True)
        self.names = [str(name).removeprefix("CIFTI_STRUCTURE_").lower() for name in names]
        self.structures = 1 + np.repeat(number, [model.index_count for model in models])

    def to_volume(self, values: NDArray[Any]) -> NDArray[Any]:
        """Put (size, ...) values in their places, with zero elsewhere."""
        volume = np.zeros(self.shape + values.shape[1:], values.dtype)
        volume[self.voxels] = values
        return volume


class BrainModels:
    """The cortex and subcortex of a CIFTI file, whose columns nibabel's `mapping` describes.

    A map on them is flat: every vertex of the mesh, with or without data, and then the voxels.
    """

    def __init__(self, cortex: Cortex, mapping: Any) -> None:
        self.cortex, self.subcortex, self.mapping = cortex, Subcortex(mapping), mapping
        self.size = cortex.size + self.subcortex.size
        sites = np.full(sum(model.index_count for model in mapping.brain_models), -1)
        sites[self.subcortex.columns] = np.arange(cortex.size, self.size)
        for model in mapping.brain_models:
            side = model.brain_structure.removeprefix("CIFTI_STRUCTURE_CORTEX_").lower()
            if side in cortex.slices and model.model_type == "CIFTI_MODEL_TYPE_SURFACE":
                columns = model.index_offset + np.arange(model.index_count)
                sites[columns] = cortex.slices[side].start + np.array(list(model.vertex_indices))
        #: Which columns are analysed. Those of another surface, as of the cerebellum, are not.
        self.used = sites >= 0
        self._sites = sites[self.used]

    @cached_property
    def _axis(self) -> Any:
        axis: Any = BrainModelAxis.from_index_mapping(self.mapping)
        axis.affine = self.subcortex.affine
        return axis if self.used.all() else axis[self.used]

    def split(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return a flat map's values at the vertices, and as a volume."""
        return values[: self.cortex.size], self.subcortex.to_volume(values[self.cortex.size :])

    def join(self, surface: Any = None, volume: Any = None) -> NDArray[Any]:
        """Invert `split`, with zeros for a part that is not given."""
        values = np.zeros(self.size, (volume if surface is None else surface).dtype)
        if surface is not None:
            values[: self.cortex.size] = surface
        if volume is not None:
            values[self.cortex.size :] = volume[self.subcortex.voxels]
        return values

    def from_columns(self, columns: NDArray[Any]) -> NDArray[Any]:
        """Return the flat map that has these values at the columns that `scalars` writes."""
        values = np.zeros(self.size, columns.dtype)
        values[self._sites] = columns
        return values

    def scalars(self, maps: Mapping[str, NDArray[Any]]) -> Any:
        """Return named flat maps as a dscalar image."""
        return self._cifti(list(maps.values()), ScalarAxis(list(maps)), "ConnDenseScalar")

    def labels(self, ids: Ints) -> Any:
        """Return a flat map of ``peak_id`` as a dlabel image."""
        rows = LabelAxis(["confidence regions"], [region_legend(ids)])
        return self._cifti([ids], rows, "ConnDenseLabel")

    def _cifti(self, maps: list[NDArray[Any]], rows: Any, intent: str) -> Any:
        image = Cifti2Image(np.array(maps, np.float32)[:, self._sites], (rows, self._axis))
        image.nifti_header.set_intent(intent, name=intent)
        return image

    def image(self, values: NDArray[Any], *, labels: bool = False) -> Any:
        """Wrap a flat map, or one of `labels`, as a `GrayordinateImage`."""
        from .grayordinate_image import GrayordinateImage

        vertices, volume = self.split(values)
        subcortex = make_image(volume, self.subcortex.affine)
        return GrayordinateImage(self.cortex.image(vertices), subcortex, self, labels=labels)


#: A voxel-to-world matrix, the hemispheres' meshes, a CIFTI file's voxels, or a whole CIFTI file.
Geometry = Floats | Cortex | Subcortex | BrainModels


def region_legend(ids: Ints) -> dict[int, tuple[str, tuple[float, float, float, float]]]:
    """Return a name and an RGBA colour for zero and for each ``peak_id`` in a label map."""
    # Steps of the golden ratio keep close numbers' hues apart. "???" is Workbench's word for none.
    legend = {}
    for i in sorted({0, *np.unique(ids).tolist()}):
        colour = colorsys.hsv_to_rgb(i * 0.618034 % 1, 0.75, 0.95)
        legend[i] = (f"peak {i}", (*colour, 1.0)) if i else ("???", (*colour, 0.0))
    return legend


def same_affine(first: Floats, second: Floats) -> bool:
    """Compare affines to within the rounding of a header."""
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=2e-3)


def make_image(data: NDArray[Any], affine: Floats) -> Nifti1Image:
    """Wrap an n-dimensional array and its (n + 1, n + 1) affine as a 3D NIfTI."""
    n = len(affine) - 1
    full = np.eye(4)
    full[:n, :n], full[:n, 3] = affine[:n, :n], affine[:n, n]
    data = data.reshape(data.shape[:n] + (1,) * (3 - n) + data.shape[n:])
    image = Nifti1Image(data, full, dtype=data.dtype)
    image.header.set_xyzt_units("mm")
    return image


def transform_forms(forms: Floats, matrix: Floats) -> Floats:
    """Return M' F M for (..., n, n) forms F, as one matrix product."""
    flat = forms.reshape(-1, len(matrix) ** 2) @ np.kron(matrix, matrix).astype(forms.dtype)
    return np.asarray(flat.reshape(*forms.shape[:-2], matrix.shape[1], matrix.shape[1]))
