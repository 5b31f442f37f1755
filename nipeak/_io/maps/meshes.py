"""The ``mesh`` argument, in any of its forms, and the side of each surface in it."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.gifti.gifti import GiftiImage
from numpy.typing import NDArray

from ..._errors import InputError
from ..._spaces.geometry import HEMISPHERES, NO_SIDE, Cortex, Hemisphere
from ..checks import mesh_shape
from ..formats import freesurfer, gifti
from ..formats.files import array_checksum, check_exists, file_checksum, input_record, reading
from .sides import by_order, by_side, check_given_side, side_in_path, sides_of_pair
from .surface_files import contradiction, is_gifti_name

#: A path, a Nilearn mesh or a GIFTI image; a pair or dict of those; or "fsaverage5".
MeshLike = Any

_FORMS = (
    "Give mesh (--mesh) as a surface file or a Nilearn mesh, as a pair or a dict of them for "
    "'left' and 'right', or as 'fsaverage5'."
)
_DISTORTED = re.compile(r"(?i)(?<![a-z])(?:(?:very|semi)?(infl)(?:ated)?|flat)(?![a-z])")


@dataclass(frozen=True)
class ChosenMesh:
    """The cortex of an analysis.

    Attributes
    ----------
    source, checksums, doubts : its name, the records of its files, and any warnings about it.
    joined : the number of vertices of each hemisphere that was given, though `cortex` may use
        only one. They are in the order that a file which joins the two has.
    """

    cortex: Cortex
    source: str = ""
    checksums: list[dict[str, str]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    joined: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class _Surface:
    """One surface as it was given. `distortion` is what its header or name says of its shape."""

    mesh: Hemisphere
    side: str | None = None
    path: Path | None = None
    distortion: str | None = None
    doubt: str = ""


class GivenMeshes:
    """The one or two surfaces in a ``mesh`` argument, before the data have chosen among them."""

    def __init__(self, source: MeshLike) -> None:
        self._name = ""
        if isinstance(source, str) and source == "fsaverage5":
            from nilearn.datasets import load_fsaverage

            source, self._name = load_fsaverage("fsaverage5")["pial"], "Nilearn's fsaverage5, pial"
        if (sided := by_side(source, "mesh")) is not None:
            surfaces = [_read(each, side) for side, each in sided.items()]
        elif isinstance(source, list | tuple) and not isinstance(next(iter(source), 0), np.ndarray):
            surfaces = [_read(each) for each in source]
        else:
            surfaces = [_read(source)]
        if len(surfaces) == 1 and sided is None:
            self._surfaces = _split(surfaces[0])
        else:
            self._surfaces = sorted(_with_sides(surfaces), key=lambda surface: str(surface.side))
        #: As `ChosenMesh.joined`. A single surface of unknown side has no entry.
        self.joined = {s.side: len(s.mesh.coordinates) for s in self._surfaces if s.side}

    def choose(self, sides: Iterable[str | None]) -> ChosenMesh:
        """Return the mesh of these hemispheres. None stands for data whose side is unknown."""
        wanted, surfaces = set(sides), self._surfaces
        if len(surfaces) == len(wanted) == 1:
            (only,), (side,) = surfaces, wanted
            if NO_SIDE in (only.side, side):
                only = replace(only, side=NO_SIDE)
            elif only.side is None:
                only = replace(only, side=side) if side else _with_guessed_side(only)
            if side is None or only.side == NO_SIDE:
                wanted = {only.side}
            surfaces = [only]
        if None in wanted:
            raise InputError(
                "Nothing says which hemisphere the map is of, and the mesh has both. Give the "
                "map as {'left': ...} or {'right': ...}, or give only its own hemisphere's mesh."
            )
        surfaces = sorted((s for s in surfaces if s.side in wanted), key=lambda s: str(s.side))
        if missing := wanted - {surface.side for surface in surfaces}:
            lacking = min(map(str, missing))
            what = (
                "no side, like the cerebellum" if lacking == NO_SIDE else f"a {lacking} hemisphere"
            )
            raise InputError(f"The data have {what}, but the mesh has none such. {_FORMS}")
        parts, sums = {}, {}
        for own in surfaces:
            points, faces = own.mesh
            parts[str(own.side)] = Hemisphere(points.astype(float), faces)
            name = own.path.name if own.path else f"{own.side} mesh in memory"
            sums[name] = file_checksum(own.path) if own.path else array_checksum(points)
        inputs = [input_record("mesh", *each) for each in sums.items()]
        doubts = list(dict.fromkeys(doubt for own in surfaces for doubt in _doubts(own) if doubt))
        return ChosenMesh(
            Cortex.of(parts), self._name or " and ".join(sums), inputs, doubts, self.joined
        )


def open_mesh(source: MeshLike, sides: Iterable[str | None]) -> ChosenMesh:
    """Return the part of a mesh that holds these hemispheres."""
    return GivenMeshes(source).choose(sides)


def _read(source: Any, given: str | None = None) -> _Surface:
    source, path, declared, shape = getattr(source, "file_path", source), None, None, ""
    what, remedy = f"a {type(source).__name__} as a mesh", _FORMS
    if isinstance(source, str | os.PathLike):
        check_exists(path := Path(source).expanduser().absolute(), "mesh")
        what = f"the mesh {str(path)!r}"
        remedy = "Give a GIFTI surface (.surf.gii) or one of FreeSurfer's, such as lh.white."
    with reading(what, remedy):
        if path:
            source = (gifti.read_gifti if is_gifti_name(path) else freesurfer.read_geometry)(path)
        if isinstance(source, GiftiImage):
            declared, shape = gifti.side(source), gifti.geometric_type(source)
            source = gifti.geometry(source)
        arrays = (source.coordinates, source.faces) if hasattr(source, "faces") else source
        points, faces = map(np.asarray, arrays)
    label = f"mesh {path.name!r}" if path else f"{given} mesh" if given else "mesh"
    _check(points, faces, label)
    name = path.name if path else ""
    side = declared or (side_in_path(path) if path else None)
    if side is None and "cerebell" in name.lower():
        side = NO_SIDE
    doubt = contradiction(label, declared, path) if path else ""
    if given and side != NO_SIDE:
        doubt = check_given_side(given, side, None if declared else path, "mesh") or doubt
        side = given
    said = _DISTORTED.search(shape) or _DISTORTED.search(name)
    distortion = ("inflated" if said[1] else "flat") if said else None
    return _Surface(Hemisphere(points, faces.astype(np.intp)), side, path, distortion, doubt)


def _split(surface: _Surface) -> list[_Surface]:
    """Return the hemispheres of a mesh that joins them, as SPM's and CAT12's do."""
    halves = None if surface.side == NO_SIDE else mesh_shape.halves(surface.mesh)
    if halves is None:
        return [surface]
    first, second = (half.coordinates for half in halves)
    # A mesh that is named for one side may be in pieces, unless they straddle the midline.
    straddles = {*map(mesh_shape.side_by_position, (first, second))} == set(HEMISPHERES)
    if not straddles and (surface.side or len(first) != len(second)):
        return [surface]
    return _with_sides([replace(surface, mesh=half, side=None) for half in halves])


def _with_sides(surfaces: list[_Surface]) -> list[_Surface]:
    """Give each of two surfaces its side: by the other's, by their positions, or by their order."""
    if len(surfaces) == 2:
        first, second = surfaces
        sides: Any = sides_of_pair(first.side, second.side)
        sides = sides or mesh_shape.sides_by_position(
            first.mesh.coordinates, second.mesh.coordinates
        )
        if sides is None:
            first, sides = replace(first, doubt=by_order("mesh")), HEMISPHERES
        surfaces = [replace(first, side=sides[0]), replace(second, side=sides[1])]
    if len(surfaces) != 1 and sorted(str(s.side) for s in surfaces) != list(HEMISPHERES):
        raise InputError(f"The mesh is not one hemisphere, nor a left and a right one. {_FORMS}")
    return surfaces


def _with_guessed_side(surface: _Surface) -> _Surface:
    side = mesh_shape.side_by_position(surface.mesh.coordinates)
    outcome = (
        f"it is reported as the {side} one, by its x coordinates"
        if side
        else f"the hemisphere is reported as {NO_SIDE!r}, as the mesh lies on both sides of x = 0"
    )
    doubt = (
        f"Neither the map nor the mesh names its hemisphere, so {outcome}. To name it, give "
        f"mesh={{{side or 'left'!r}: ...}}, or call the files lh.* or rh.*."
    )
    return replace(surface, side=side or NO_SIDE, doubt=doubt)


def _doubts(surface: _Surface) -> list[str]:
    doubts, points = [surface.doubt], surface.mesh.coordinates
    if shape := surface.distortion or mesh_shape.distortion(surface.mesh):
        doubts.append(
            f"The mesh is {shape}, so widths, areas and coordinates are not the cortex's. For "
            "those, give the white, mid-thickness or pial surface, and keep this one for surf_mesh."
        )
    elif mesh_shape.is_hemisphere_sized(points):
        lying = mesh_shape.side_by_position(points)
        if {lying, surface.side} == set(HEMISPHERES):
            doubts.append(
                f"The mesh of the {surface.side} hemisphere lies on the {lying} of x = 0. Check "
                "that the hemispheres are not swapped, and the coordinates not mirrored."
            )
    return doubts


def _check(points: NDArray[Any], faces: NDArray[Any], label: str) -> None:
    if points.shape[1:] != (3,) or faces.shape[1:] != (3,) or not faces.size:
        problem = f"has coordinates of shape {points.shape} and faces of shape {faces.shape}"
    elif points.dtype.kind not in "iuf" or not np.isfinite(points).all():
        problem = "has coordinates that are not finite numbers"
    elif faces.dtype.kind not in "iu" and not (faces.dtype.kind == "f" and (faces % 1 == 0).all()):
        problem = "has faces that are not whole numbers"
    elif faces.min() < 0 or faces.max() >= len(points):
        problem = f"has {len(points):,} vertices, but faces that use {faces.min()} to {faces.max()}"
    else:
        return
    raise InputError(
        f"The {label} {problem}. Give (n, 3) coordinates in mm, and (m, 3) triangles that number "
        "them from 0."
    )
