"""A label image with its table, from files or from one of Nilearn's fetchers."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel.affines import apply_affine

from .._core.arrays import Floats, Ints, lookup
from .._errors import InputError
from .images import Image, ImageLike
from .tables import parse_number, read_rows

AtlasLike = ImageLike | Mapping[str, Any]
LabelsLike = str | os.PathLike[str] | pd.DataFrame | Mapping[int, str] | Sequence[str]

_INDEX_HEADERS = ("index", "id", "value", "label_id", "roi", "number", "code", "label")
_NAME_HEADERS = ("name", "label_name", "region", "structure", "label")
UNLABELLED = "unlabelled"


class Atlas:
    """Names of structures at points in world mm. Zero is the background."""

    def __init__(self, atlas: AtlasLike, labels: LabelsLike | None) -> None:
        if isinstance(atlas, Mapping):
            labels = _fetched_labels(atlas) if labels is None else labels
            if "maps" not in atlas:
                raise InputError(
                    "The atlas has no 'maps' entry. Give its label image and atlas_labels."
                )
        self.image = Image(atlas["maps"] if isinstance(atlas, Mapping) else atlas, "atlas")
        values = np.nan_to_num(self.image.read(0), posinf=0, neginf=0)
        if self.image.count > 1 or np.abs(values - np.rint(values)).max() > 1e-3:
            raise InputError(
                f"The {self.image.label} is probabilistic or not made of whole numbers. Give a 3D "
                "label image, such as the atlas's maximum-probability version."
            )
        self._values = np.rint(values).astype(np.int32)
        present = [int(value) for value in np.unique(self._values) if value]
        if labels is None:
            raise InputError(
                "The atlas needs its table of names. Give atlas_labels (--atlas-labels)."
            )
        self._names = {**_read_labels(labels, present), 0: UNLABELLED}
        if missing := [value for value in present if value not in self._names]:
            raise InputError(
                f"The atlas's label table has no name for {len(missing)} of its values, such as "
                f"{missing[:5]}. Give the table that belongs to this image."
            )

    def values(self, points: Floats) -> Ints:
        """Return the label value at (n, 3) world points."""
        return lookup(self._values, apply_affine(np.linalg.inv(self.image.affine), points))

    def shares(self, points: Floats) -> dict[str, float]:
        """Return each structure's share of (n, 3) world points, largest first."""
        names = pd.Series(self.values(points)).map(self._names)
        counts = names.value_counts(normalize=True)
        return {
            str(name): float(share)
            for name, share in sorted(counts.items(), key=lambda i: (-i[1], i[0]))
        }


def _fetched_labels(atlas: Mapping[str, Any]) -> Any:
    if atlas.get("lut") is not None:
        return atlas["lut"]
    if atlas.get("indices") is not None and atlas.get("labels") is not None:
        return dict(zip(atlas["indices"], atlas["labels"], strict=False))
    return atlas.get("labels")


def _read_labels(labels: LabelsLike, present: list[int]) -> dict[int, str]:
    if isinstance(labels, str | os.PathLike):
        return _from_rows(
            read_rows(labels, "label table"), f"The label table {Path(labels).name!r}"
        )
    if isinstance(labels, pd.DataFrame):
        table = labels.reset_index() if labels.shape[1] == 1 else labels
        return _from_rows(
            [list(map(str, row)) for row in [table.columns, *table.to_numpy()]], "The label table"
        )
    if isinstance(labels, Mapping):
        return _from_rows(
            [["index", "name"], *([str(k), _text(v)] for k, v in labels.items())], "The label table"
        )
    names = [_text(name) for name in labels]
    if names and (
        names[0].lower() in ("background", "unknown", "") or len(names) == len(present) + 1
    ):
        names = names[1:]
    if len(names) == len(present):
        return dict(zip(present, names, strict=True))
    if len(names) == max(present, default=0):
        return dict(enumerate(names, start=1))
    raise InputError(
        f"The atlas has {len(present)} structures but {len(names)} names, so they cannot be "
        "paired. Give a table with index and name columns."
    )


def _text(name: object) -> str:
    return name.decode() if isinstance(name, bytes) else str(name)


def _from_rows(rows: list[list[str]], where: str) -> dict[int, str]:
    """Pair an index column with a name column, found by header or else by content."""
    has_header = all(parse_number(cell) is None for cell in rows[0])
    header = [cell.lower() for cell in rows[0]] if has_header else []
    columns = list(zip(*rows[has_header:], strict=True))
    numeric = [all(parse_number(cell) is not None for cell in column) for column in columns]

    def pick(headers: tuple[str, ...], is_number: bool) -> tuple[str, ...]:
        fitting = [i for i in range(len(columns)) if numeric[i] == is_number]
        named = [header.index(name) for name in headers if name in header]
        if is_number:
            named = [i for i in named if i in fitting or header[i] != "label"]
        chosen = [*named, *fitting][:1]
        if not columns or not chosen or (is_number and not numeric[chosen[0]]):
            raise InputError(
                f"{where} needs a column of whole numbers (index) and one of names (name), with "
                "no gaps."
            )
        return columns[chosen[0]]

    names: dict[int, str] = {}
    for cell, name in zip(pick(_INDEX_HEADERS, True), pick(_NAME_HEADERS, False), strict=True):
        value = parse_number(cell) or 0.0
        if value % 1 or (value and not name) or names.setdefault(int(value), name) != name:
            raise InputError(
                f"{where} has the index {cell!r}, which is not whole, has no name or is used "
                "twice. Mend it."
            )
    return names
