"""From the path of a package's output folder to the map that is meant, and to its mesh."""

import os
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..formats.files import reading
from ..maps.meshes import MeshLike
from .base import Contrast
from .discovery import READERS


def map_in_folder(source: Any, choice: int | str | None) -> tuple[Any, int | str | None]:
    """Return `source` with each folder replaced by its chosen map, and `choice` if it is unused.

    There may be a folder for each hemisphere, in a list or a dict.
    """
    paths = _paths(source)
    maps = {path: _chosen(path, choice) for path in paths if path.is_dir()}
    if not maps:
        return source, choice

    def replaced(each: Any) -> Any:
        return maps.get(Path(each).expanduser().absolute(), each) if _is_path(each) else each

    names = {(path.parent.name, path.name.split(".")[0]) for path in maps.values()}
    parents = sorted(parent for parent, _ in names)
    in_subfolders = all(path.parent not in maps for path in maps.values())
    if choice is None and len(set(parents)) > 1 and in_subfolders:
        raise InputError(
            f"The two folders hold different contrasts: {parents}. "
            "Give the paths of the two maps if they are of one."
        )
    if isinstance(source, dict):
        return {side: replaced(each) for side, each in source.items()}, None
    return [*map(replaced, source)] if isinstance(source, list | tuple) else replaced(source), None


def mesh_found_with(source: Any) -> MeshLike:
    """Return the mesh that the package which wrote a map had it on, if that can be found."""
    meshes = []
    for path in _paths(source):
        if not (mesh := next(filter(None, (reader.mesh_of(path) for reader in READERS)), None)):
            return None
        meshes.append(mesh)
    return meshes[0] if len(meshes) == 1 else meshes or None


def _is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def _paths(source: Any) -> list[Path]:
    source = list(source.values()) if isinstance(source, dict) else source
    sources = source if isinstance(source, list | tuple) else [source]
    return [Path(each).expanduser().absolute() for each in sources if _is_path(each)]


def _chosen(folder: Path, choice: int | str | None) -> Path:
    """Return the map that `choice` names, or else the only one. A t test goes before an F test."""
    with reading(f"the folder {str(folder)!r}", "Give the path of the map itself."):
        contrasts = next(filter(None, (reader.contrasts_in(folder) for reader in READERS)), None)
    if not contrasts:
        raise InputError(
            f"The statistic map {str(folder)!r} is a folder, but not one of FEAT's, SPM's or "
            "mri_glmfit's with a contrast in it. Give the path of the map itself."
        )
    named = [c for c in contrasts if choice is None or str(choice) in (c.name, c.title, *c.aliases)]
    named = [c for c in named if c.is_main] or named
    named = [c for c in named if c.signed] or named
    if len(named) != 1:
        main = [contrast for contrast in contrasts if contrast.is_main]
        raise InputError(
            f"The folder {folder.name!r} has {len(main)} contrast(s)"
            f"{'' if choice is None else f', and {choice!r} does not name one of them'}. "
            f"Choose with volume (--volume): {'; '.join(map(_listed, main))}."
        )
    return named[0].path


def _listed(contrast: Contrast) -> str:
    return contrast.name + (f" ({contrast.title})" if contrast.title else "")
