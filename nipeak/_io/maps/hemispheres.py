"""Settle which values belong to which hemisphere of a mesh. No side is assumed in silence."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.filebasedimages import FileBasedImage

from ..._errors import InputError
from ..._spaces.geometry import HEMISPHERES, NO_SIDE, Cortex
from ..formats.contents import VertexData
from .sides import by_order, by_side, check_given_side, other_side, side_in_path, sides_of_pair
from .surface_files import read_vertex_data, vertex_data_of

#: The one or two hemispheres of one map, or of one stack of maps.
Parts = list[VertexData]


def read_parts(source: Any, role: str) -> Parts:
    """Return what a source holds, with the sides that it names itself."""
    if (sided := by_side(source.data if hasattr(source, "mesh") else source, role)) is not None:
        return [_as_side(read_parts(each, role), side, role) for side, each in sided.items()]
    if isinstance(source, str | os.PathLike):
        return read_vertex_data(Path(source).expanduser().absolute(), role)
    if isinstance(source, FileBasedImage):
        return vertex_data_of(source, role)
    if isinstance(source, np.ndarray) and source.ndim in (1, 2):
        return [VertexData(source.reshape(len(source), -1))]
    if isinstance(source, list | tuple) and len(source) in (1, 2):
        parts = [part for each in source for part in read_parts(each, role)]
        if len(parts) == 2 and parts[0].side and parts[0].side == parts[1].side:
            if _share_a_folders_word(parts):
                return [replace(part, side=None) for part in parts]
            raise InputError(
                f"Both files of the {role} are of the {parts[0].side} hemisphere, by their paths "
                "or headers. Give one of the left and one of the right."
            )
        if len(parts) <= 2:
            return parts
    raise InputError(
        f"The {role} must be a SurfaceImage, a surface file, or one for each of the left and right "
        f"hemispheres, but got {source!r:.200}."
    )


def _as_side(parts: Parts, side: str, role: str) -> VertexData:
    part = next((part for part in parts if part.side == side), parts[0])
    if part.side == NO_SIDE:  # Nilearn's images have no key for it
        return part
    doubt = check_given_side(side, part.side, part.path if part.side_is_named else None, role)
    return replace(part, side=side, side_is_named=False, doubt=doubt or part.doubt)


def _share_a_folders_word(parts: Parts) -> bool:
    """Whether two files have one side only by a folder above both, which may be a person's."""
    paths = [part.path for part in parts if part.path and part.side_is_named]
    if len(paths) < 2 or any(side_in_path(Path(path.name)) for path in paths):
        return False
    return side_in_path(Path(os.path.commonpath([path.parent for path in paths]), "_")) is not None


def with_sides(parts: Parts, joined: dict[str, int], role: str) -> Parts:
    """Settle the sides that the source left open, by the hemispheres' numbers of vertices.

    `joined` is `ChosenMesh.joined`. A single part that could be either hemisphere stays open.
    """
    first, size = parts[0], len(parts[0].values)
    fitting = [side for side, count in joined.items() if count == size and len(joined) == 2]
    if len(parts) == 1:
        # A side in the path of a file that holds both is a contrast's name, or a folder's.
        is_open = first.side is None or first.side_is_named
        if is_open and len(joined) == 2 and size == sum(joined.values()):
            pieces = np.split(first.values, [next(iter(joined.values()))])
            return [replace(first, values=v, side=s) for s, v in zip(joined, pieces, strict=True)]
        return [replace(first, side=fitting[0])] if not first.side and len(fitting) == 1 else parts
    second, by_size = parts[1], fitting[0] if len(fitting) == 1 else None
    sides = sides_of_pair(first.side, second.side) or sides_of_pair(by_size, None)
    if sides is None:
        first, sides = replace(first, doubt=by_order(role)), HEMISPHERES
    return [replace(first, side=sides[0]), replace(second, side=sides[1])]


def paired(groups: list[Parts], joined: dict[str, int], role: str) -> list[Parts]:
    """Return a series with its sides settled, and each lone left hemisphere joined to its right."""
    lone = [group[0] for group in groups if len(group) == 1]
    are_two_stacks = len(groups) == len(lone) == len(joined) == 2 and all(
        part.values.shape[1] > 1 and len(part.values) in joined.values() for part in lone
    )
    if are_two_stacks and not all(part.side for part in lone):
        return [with_sides(lone, joined, role)]
    groups = [with_sides(group, joined, role) for group in groups]
    left, right = ([g[0] for g in groups if [s.side for s in g] == [h]] for h in HEMISPHERES)
    if not left or not right:
        if len({len(group) for group in groups}) > 1:
            raise InputError(
                f"Some {role}s have one hemisphere and some both. Give them all alike."
            )
        return groups
    if len(left) != len(right) or 2 * len(left) != len(groups):
        raise InputError(
            f"Of {len(groups)} {role}s, {len(left)} are of the left hemisphere alone and "
            f"{len(right)} of the right. Give both hemispheres of each."
        )
    partners = [part.path and other_side(part.path) for part in left]
    named = {Path(os.path.normpath(part.path)): part for part in right if part.path}
    lonely = [own.path for own, other in zip(left, partners, strict=True) if other not in named]
    if not lonely:
        right = [named[other] for other in partners if other]
    elif len(lonely) < len(left):
        raise InputError(
            f"The {role} {str(lonely[0])!r} has no right hemisphere of the same name, as the "
            "others do. Give both hemispheres of each."
        )
    return list(map(list, zip(left, right, strict=True)))


def values_of_side(parts: Sequence[VertexData], side: str, cortex: Cortex, role: str) -> VertexData:
    """Return the values of one hemisphere, from the file beside the other's if need be."""
    first, count = parts[0], len(cortex.parts[side].coordinates)
    is_only = len(cortex.parts) == len(parts) == 1 and (first.side is None or side == NO_SIDE)
    own = [part for part in parts if part.side == side or is_only]
    if not own and first.path and (beside := other_side(first.path)) and beside.is_file():
        found = read_vertex_data(beside, role)
        own = [replace(part, selection=first.selection) for part in found if part.side == side]
    if not own and first.side is None:
        raise InputError(
            f"Nothing says which hemisphere the {role} is of, and the analysis has both. Give it "
            "for each, as {'left': ..., 'right': ...} or in files named lh.* and rh.*."
        )
    if not own:
        raise InputError(
            f"The {role} has no {side} hemisphere, but the analysis does. Give it too."
        )
    part, values = own[0], own[0].values
    label = f"{role} {part.path.name!r}" if part.path else role
    if part.is_partial:
        values = np.pad(values, ((0, max(count - len(values), 0)), (0, 0)))
    if len(values) != count:
        raise InputError(
            f"The {label} has {len(values):,} vertices in the {side} hemisphere, but the mesh has "
            f"{count:,}. Give the mesh that the data were sampled on, at the same density."
        )
    if values.dtype.kind not in "biuf" or not values.size:
        raise InputError(f"The {label} is empty or does not hold real numbers. Check it.")
    return replace(part, values=values, side=side)
