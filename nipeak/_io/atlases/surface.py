"""The name of the structure at each vertex, from an annot, GIFTI or CIFTI file or Nilearn."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Floats, Ints
from ..._errors import InputError
from ..._spaces.geometry import Cortex, make_image
from ..maps.grayordinates import read_voxels
from ..maps.meshes import ChosenMesh
from ..maps.sides import is_surface
from ..maps.surface import open_surface
from .names import BACKGROUND, UNLABELLED, LabelsLike, largest_first, pair_names, read_labels
from .volume import Atlas


def is_surface_atlas(atlas: Any) -> bool:
    """Whether an atlas is on a surface."""
    return is_surface(_unpacked(atlas, None)[0]) or isinstance(atlas, np.ndarray)


def _unpacked(atlas: Any, labels: Any) -> tuple[Any, Any]:
    """Return the maps and names in what one of Nilearn's fetchers returns."""
    if not isinstance(atlas, Mapping) or not {"map_left", "maps"} & set(atlas):
        return atlas, labels
    sided = {side: atlas[f"map_{side}"] for side in ("left", "right") if f"map_{side}" in atlas}
    return sided or atlas["maps"], atlas.get("labels") if labels is None else labels


class SurfaceAtlas:
    """An atlas on the vertices of `cortex`. `labels` replace any names that its files hold."""

    def __init__(self, atlas: Any, labels: LabelsLike | None, cortex: Cortex) -> None:
        atlas, labels = _unpacked(atlas, labels)
        sizes = {side: len(part.coordinates) for side, part in cortex.parts.items()}
        self.image = image = open_surface(atlas, "atlas", ChosenMesh(cortex, joined=sizes))
        #: Warnings about how the atlas was read.
        self.doubts = list(image.doubts)
        if image.count > 1:
            known = "; ".join(f"{i}: {image.contents[i].name!r}" for i in image.indices[:20])
            if not any(part.labels and part.labels[0] for part in image.parts):
                raise InputError(f"The {image.label} holds {image.count} maps. Give one label map.")
            self.doubts.append(
                f"The {image.label} holds {image.count} atlases, and the first was used. Choose "
                f"one by its index or name, with a path such as 'atlas.dlabel.nii[1]': {known}."
            )
        values = np.nan_to_num(image.read(0), posinf=0, neginf=0)
        if (values % 1).any():
            raise InputError(f"The {image.label} is not made of whole numbers. Give a label map.")
        given = None if labels is None else read_labels(labels)
        if isinstance(given, list):
            given = pair_names(given, [int(value) for value in np.unique(values) if value > 0])
        self._given = given
        self._names = np.empty(cortex.size, object)
        for own, part in zip(image.parts, cortex.slices.values(), strict=True):
            present, codes = np.unique(values[part].astype(int), return_inverse=True)
            stored = own.labels[image.indices[0]] if own.labels else {}
            table = {-1: "", 0: "", **(stored if given is None else given)}
            if missing := [value for value in present.tolist() if value not in table]:
                raise InputError(
                    f"The atlas has no name for {len(missing)} of its values, such as "
                    f"{missing[:5]}. Give its table of names as atlas_labels (--atlas-labels)."
                )
            names = [UNLABELLED if BACKGROUND.fullmatch(table[v]) else table[v] for v in present]
            self._names[part] = np.array(names, object)[codes]

    def subcortex(self) -> Atlas | None:
        """Return the labels of a CIFTI file's voxels, if it has any."""
        if (found := read_voxels(self.image)) is None:
            return None
        (voxels, values), index = found, self.image.indices[0]
        stored = self.image.parts[0].labels[index] if self.image.parts[0].labels else {}
        volume = make_image(voxels.to_volume(values[index].astype(float)), voxels.affine)
        return Atlas(volume, stored if self._given is None else self._given)

    def covers(self, vertices: Ints) -> bool:
        """Whether any of these vertices lies in a structure."""
        return bool((self._names[vertices] != UNLABELLED).any())

    def shares(self, vertices: Ints, areas: Floats) -> dict[str, float]:
        """Return each structure's share of these vertices' area, largest first."""
        names, index = np.unique(self._names[vertices], return_inverse=True)
        shares = np.bincount(index, areas[vertices]) / areas[vertices].sum() if len(index) else []
        return largest_first(names, shares)
