"""Maps on a surface, each a flat array over the vertices of its hemispheres."""

import copy
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from nibabel.gifti.gifti import GiftiImage

from ..._core.arrays import Bools, Floats
from ..._errors import Cautions, InputError
from ..._spaces.geometry import Cortex
from ..checks import plausibility, surface_background
from ..formats.contents import Content, VertexData
from ..formats.files import array_checksum, distinct_names, file_checksum, recorded_file
from .base import Files, Map, Placement, Series, first_file, listed
from .hemispheres import Parts, paired, read_parts, values_of_side, with_sides
from .meshes import ChosenMesh, GivenMeshes, MeshLike
from .sides import by_side, no_mesh, split_side

SUFFIXES = (".dtseries.nii", ".dscalar.nii", ".func.gii", ".shape.gii", ".gii", ".mgh", ".mgz")


class SurfaceMap(Map):
    """Values at the vertices of `mesh`, as one flat array. `parts` has each hemisphere's."""

    site, sites = "vertex", "vertices"
    geometry: Cortex

    def __init__(self, parts: Sequence[VertexData], role: str, mesh: ChosenMesh) -> None:
        self.role, self.mesh = role, mesh
        self.geometry, self.shape = mesh.cortex, (mesh.cortex.size,)
        self.parts = [values_of_side(parts, side, mesh.cortex, role) for side in mesh.cortex.parts]
        names = list(dict.fromkeys(part.path.name for part in self.parts if part.path))
        self.name = " and ".join(names) or "surface image in memory"
        self.label = f"{role} {names[0]!r}" if names else role
        counts = [part.values.shape[1] for part in self.parts]
        if counts[0] != counts[-1]:
            raise InputError(
                f"The {self.label} has {counts[0]} map(s) on the left and {counts[-1]} on the "
                "right. Give both hemispheres of each."
            )
        self.doubts = list(dict.fromkeys(part.doubt for part in parts if part.doubt))
        self.indices = self.parts[0].selection or range(counts[0])
        self._take_header_of(self.parts[0])

    def _take_header_of(self, part: VertexData) -> None:
        self.path, self.history = part.path, part.history
        self.contents = part.contents or [Content()] * part.values.shape[1]

    def per_file(self) -> list[Self]:
        copies = {part.path or part.side: copy.copy(self) for part in self.parts}
        for part in self.parts:
            copies[part.path or part.side]._take_header_of(part)
        return list(copies.values())

    @property
    def placement(self) -> Placement:
        return Placement("unknown", self.mesh.source, self.mesh.checksums, list(self.mesh.doubts))

    def read(self, index: int | None = None) -> Floats:
        if index is None and self.count > 1:
            raise InputError(f"The {self.label} holds {self.count} maps. Give a single one.")
        column = self.indices[index or 0]
        return np.concatenate([part.values[:, column] for part in self.parts], dtype=float)

    def _checksums(self) -> dict[str, str]:
        files, in_memory = dict[Path, str](), {}
        for part in self.parts:
            if part.path is None:
                in_memory[f"{part.side} hemisphere in memory"] = array_checksum(part.values)
            else:
                own = (part.path, *(part.path.parent / name for name in part.other_files))
                files |= {file: file_checksum(file) for file in own if file not in files}
        return dict(zip(distinct_names(list(files)), files.values(), strict=True)) | in_memory

    def find(self, *stems: str) -> Files | None:
        found = {}
        for part in self.parts:
            if part.path is None:
                return None
            # Only beside a map that is named as a volume can such a name be a surface's.
            before, name, after = split_side(part.path.name)
            own = re.search(r"^[^.]*(\.nii(\.gz)?)$", name)
            suffixes = (own[1], *SUFFIXES) if own else SUFFIXES
            marked = [str(Path(s).with_name(before + Path(s).name + after)) for s in stems]
            if (path := first_file(part.path.parent, [*marked, *stems], suffixes)) is None:
                return None
            found[str(part.side)] = path
        return found if len(set(found.values())) > 1 else found.popitem()[1]

    def open_alike(self, source: Any, role: str) -> "SurfaceMap":
        return open_surface(source, role, self.mesh)

    def open_series_alike(self, source: Any, role: str) -> Series:
        return open_surfaces(source, role, self.mesh)

    def is_filled(self, values: Floats) -> Bools:
        return surface_background.has_data(self.geometry.mesh, values, None)

    def find_data(
        self, values: Floats, within: Bools | None, cautions: Cautions, *, signed: bool
    ) -> tuple[Floats, Bools]:
        return surface_background.find_data(self.geometry.mesh, values, within, cautions)

    def check_signed(self, values: Floats, data: Bools, blank: int, cautions: Cautions) -> None:
        plausibility.check_statistic(values, data, blank, self.label, self.geometry.mesh)


def open_surface(source: Any, role: str, mesh: MeshLike) -> SurfaceMap:
    """Open a map. `mesh` is the user's argument, or the `ChosenMesh` of another map."""
    parts = read_parts(source, role)
    meshes = _meshes_for(parts, source, mesh, role)
    parts = with_sides(parts, meshes.joined, role)
    return SurfaceMap(parts, role, _chosen(meshes, parts))


def open_surfaces(source: Any, role: str, mesh: MeshLike) -> Series:
    """Open maps on one mesh. Files of single hemispheres are paired by name, or else in order."""
    if (sided := by_side(source, role)) is not None:
        sources = [{side: each} for side in sided for each in listed(sided[side], role)]
    else:
        sources = listed(source, role)
    groups: list[Parts] = []
    for each in sources:  # of the meshes that come with the values, one for each side is kept
        seen = {part.side for group in groups for part in group}
        parts = read_parts(each, role)
        groups.append([replace(part, mesh=None) if part.side in seen else part for part in parts])
    meshes = _meshes_for([part for group in groups for part in group], sources[0], mesh, role)
    groups = paired(groups, meshes.joined, role)
    chosen = _chosen(meshes, groups[0])
    if mesh is None and len(groups) > 1 and isinstance(groups[0][0].mesh, GiftiImage):
        doubt = (
            f"The mesh is the one in the first {role}, so coordinates, widths and areas may be "
            "that subject's own. For the template's, give its central surface as mesh (--mesh)."
        )
        chosen = replace(chosen, doubts=[*chosen.doubts, doubt])
    return Series([SurfaceMap(group, role, chosen) for group in groups])


def _meshes_for(parts: Parts, source: Any, mesh: MeshLike, role: str) -> ChosenMesh | GivenMeshes:
    """Return the mesh that was given, or else the one that the source holds or names."""
    if isinstance(mesh, ChosenMesh):
        return mesh
    mesh = getattr(source, "mesh", None) if mesh is None else mesh
    if mesh is None:
        own = [found for part in parts if (found := _own_mesh(part, role)) is not None]
        if not own:
            raise no_mesh(role)
        mesh = own[:1] if own[0] == own[-1] else own
    return GivenMeshes(mesh)


def _own_mesh(part: VertexData, role: str) -> MeshLike:
    if not isinstance(part.mesh, str):
        return part.mesh and (part.path or part.mesh)
    if path := recorded_file(part.mesh, part.path.parent if part.path else Path()):
        return path
    raise InputError(
        f"The {role} is on the mesh {part.mesh!r}, which is not there any more. Give that file as "
        "mesh (--mesh)."
    )


def _chosen(meshes: ChosenMesh | GivenMeshes, parts: Parts) -> ChosenMesh:
    return meshes if isinstance(meshes, ChosenMesh) else meshes.choose(part.side for part in parts)
