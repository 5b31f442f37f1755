"""The space of a whole CIFTI file: the cortex's vertices and the subcortex's voxels together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._core.arrays import Bools, Floats, Ints
from .._core.domains.sums import ResidualSums
from .base import Part, Space
from .geometry import BrainModels
from .smoothness import GrayordinateSmoothness, Smoothness
from .subcortex import SeparatedGrid
from .surface import Surface


class Grayordinates(Space):
    """A mask on `BrainModels`. Its parts are a `Surface` and a `SeparatedGrid`, if they have data.

    Both layouts are the same flat array: every vertex, and then the subcortex's voxels.
    """

    kind = "grayordinates"
    site, sites = "grayordinate", "grayordinates"
    world_ndim = 3

    def __init__(self, models: BrainModels, mask: Bools) -> None:
        self.models, self.mask, self.image_mask = models, mask, mask
        self.cortex, (vertices, voxels) = models.cortex, models.split(mask)
        self._parts: list[Part] = [Surface(models.cortex, vertices)] if vertices.any() else []
        if voxels.any():
            self._parts.append(SeparatedGrid(models.subcortex, voxels))
        self.resolution = min(part.resolution for part in self._parts)

    @property
    def parts(self) -> Sequence[Part]:
        return self._parts

    def cut(self, array: NDArray[Any], part: Part) -> NDArray[Any]:
        if part.kind == Surface.kind:
            return array[: self.models.cortex.size]
        return self.models.subcortex.to_volume(array[self.models.cortex.size :])

    def join(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        return self.models.join(
            **{part.kind: array for part, array in zip(self.parts, arrays, strict=True)}
        )

    def part_of_rows(self, table: pd.DataFrame) -> Ints:
        return np.where(table["vertex"].isna(), len(self.parts) - 1, 0)

    def place_columns(self, part: Part, position: Floats) -> dict[str, Any]:
        """Name the structure too. A voxel has no vertex, and its side is in that name."""
        if isinstance(part, SeparatedGrid):
            count = len(position)
            structure, hemisphere, vertex = part.structures(position), [""] * count, [None] * count
        else:
            hemisphere, vertex = part.place_columns(part, position).values()
            structure = np.array([f"cortex_{side}" for side in hemisphere], object)
        return {
            "structure": pd.Series(structure, dtype=str),
            "hemisphere": pd.Series(hemisphere, dtype=str),
            "vertex": pd.Series(vertex, dtype="Int64"),
        }

    def residual_sums(self) -> ResidualSums:
        return _SumsByPart(self)

    def estimate_smoothness(
        self, sums: ResidualSums, valid: Bools, dof: float, *, local: bool
    ) -> Smoothness:
        assert isinstance(sums, _SumsByPart)
        estimates = {}
        for part, own in zip(self.parts, sums.parts, strict=True):
            if (inside := part.to_core(self.cut(valid, part))).any():
                estimates[part.kind] = part.estimate_smoothness(own, inside, dof, local=local)
        return GrayordinateSmoothness.of(self.models, estimates)

    def cut_smoothness(self, smoothness: Smoothness, part: Part) -> Smoothness | None:
        return smoothness._of_part(part.kind)

    def join_smoothness(self, parts: Sequence[Smoothness]) -> Smoothness:
        kinds = (part.kind for part in self.parts)
        return GrayordinateSmoothness.of(self.models, dict(zip(kinds, parts, strict=True)))

    def image(self, values: NDArray[Any]) -> Any:
        return self.models.image(values)

    def label_image(self, labels: Ints) -> Any:
        return self.models.image(labels, labels=True)


class _SumsByPart(ResidualSums):
    """Sums at every grayordinate, with each part's own sums over its neighbours."""

    def __init__(self, space: Grayordinates) -> None:
        super().__init__(space.mask.shape)
        self._space, self.parts = space, [part.residual_sums() for part in space.parts]

    def _add_products(self, volume: Floats, sign: float) -> None:
        for part, sums in zip(self._space.parts, self.parts, strict=True):
            sums.add(part.to_core(self._space.cut(volume, part)), 0.0, remove=sign < 0)

    def gradient_covariance(self, mask: Bools, dof: float, *, local: bool) -> Floats:
        raise TypeError("The parts differ in dimension. Ask the space to estimate the smoothness.")
