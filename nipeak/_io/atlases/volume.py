"""A label image or probability maps with their names, from files or Nilearn's fetchers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from ..._core.arrays import Bools, Floats, Ints, lookup
from ..._errors import InputError
from ..._progress import progress
from ..maps.base import ImageLike
from ..maps.volume import VolumeMap
from .names import BACKGROUND, UNLABELLED, fetched_labels, largest_first, pair_names, read_labels
from .names import LabelsLike as LabelsLike

AtlasLike = ImageLike | Mapping[str, Any]
# A structure's probability counts from this share of the atlas's highest.
_LEAST_PROBABLE = 0.05


class Atlas:
    """Names of structures at points in world mm.

    Zero is the background unless the table names it as a structure. Of a probabilistic
    atlas, each voxel has its most probable structure.
    """

    def __init__(self, atlas: AtlasLike, labels: LabelsLike | None) -> None:
        if isinstance(atlas, Mapping):
            labels = fetched_labels(atlas) if labels is None else labels
            if "maps" not in atlas:
                raise InputError(
                    "The atlas has no 'maps' entry. Give its label image and atlas_labels."
                )
        self.image = VolumeMap(atlas["maps"] if isinstance(atlas, Mapping) else atlas, "atlas")
        if labels is None:
            raise InputError(
                "The atlas needs its table of names. Give atlas_labels (--atlas-labels)."
            )
        read = _most_probable if self.image.count > 1 else _label_image
        # Codes index the names, and 0 is what `lookup` gives off the image.
        self._codes, names = read(self.image, read_labels(labels))
        self._names = np.array([UNLABELLED, *names], object)

    def values(self, points: Floats) -> Ints:
        """Return the code of the structure at (n, 3) world points; 0 for none."""
        return lookup(self._codes, apply_affine(np.linalg.inv(self.image.affine), points))

    def covers(self, points: Floats) -> Bools:
        """Return which of (n, 3) world points lie in a structure."""
        return np.asarray(self.values(points) > 0)

    def shares(self, points: Floats) -> dict[str, float]:
        """Return each structure's share of (n, 3) world points, largest first."""
        names, counts = np.unique(self._names[self.values(points)], return_counts=True)
        return largest_first(names, counts / len(points))


def _label_image(image: VolumeMap, labels: dict[int, str] | list[str]) -> tuple[Ints, list[str]]:
    raw = image.read()
    known = np.isfinite(raw)
    values = np.rint(raw[known])
    if np.abs(raw[known] - values).max(initial=0) > 1e-3:
        raise InputError(
            f"The {image.label} is not made of whole numbers. Give a label image (resampled by "
            "nearest neighbour, if at all), or a 4D image of probability maps."
        )
    present = [int(value) for value in np.unique(values) if value]
    names = dict(labels) if isinstance(labels, dict) else pair_names(labels, present)
    if missing := [value for value in present if value not in names]:
        raise InputError(
            f"The atlas's label table has no name for {len(missing)} of its values, such as "
            f"{missing[:5]}. Give the table that belongs to this image."
        )
    if not BACKGROUND.fullmatch(names.get(0, "")):
        present = sorted([0, *present])
    codes = np.zeros(raw.shape, np.int32)
    codes[known] = np.where(np.isin(values, present), np.searchsorted(present, values) + 1, 0)
    return codes, [names[value] for value in present]


def _most_probable(image: VolumeMap, labels: dict[int, str] | list[str]) -> tuple[Ints, list[str]]:
    names = [labels[key] for key in sorted(labels)] if isinstance(labels, dict) else labels
    if len(names) == image.count + 1 and BACKGROUND.fullmatch(names[0]):
        names = names[1:]
    if len(names) != image.count:
        raise InputError(
            f"The {image.label} has {image.count} probability maps but {len(names)} names. Give "
            "one name for each map, in order."
        )
    codes, best = np.zeros(image.shape, np.int32), np.zeros(image.shape)
    for code, volume in enumerate(progress(image.volumes(), "Reading the atlas", image.count), 1):
        if BACKGROUND.fullmatch(names[code - 1]):
            continue
        higher = np.isfinite(volume) & (volume > best)
        codes[higher], best[higher] = code, volume[higher]
    codes[best < _LEAST_PROBABLE * best.max()] = 0
    return codes, names
