"""FreeSurfer's files: MGH, annotations, labels, curvature files and surfaces."""

import math
import struct
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.freesurfer import io
from nibabel.freesurfer.mghformat import MGHHeader, MGHImage
from numpy.typing import NDArray

from ..._errors import InputError
from .contents import VertexData
from .limits import check_array_in, check_holds, check_surface_size

#: The numbers of vertices in a hemisphere of fsaverage3 to fsaverage, all icosahedra.
TEMPLATE_SIZES = tuple(10 * 4**order + 2 for order in range(3, 8))
# The first three bytes of each kind of file.
_CURVATURE, _TRIANGLES = b"\xff\xff\xff", b"\xff\xff\xfe"


class _Fields:
    """Reads big-endian fields in turn, and never past the end of the file."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self._data) - self._at:
            raise ValueError(f"it claims {size:,} bytes where it holds fewer")
        self._at += size
        return self._data[self._at - size : self._at]

    def integer(self) -> int:
        return int.from_bytes(self.take(4), signed=True)

    def text(self) -> str:
        return self.take(self.integer()).split(b"\0")[0].decode("utf-8", "replace")


def read_annot(path: Path) -> VertexData:
    """Return each vertex's structure, by its number in the colour table, and their names.

    A vertex is marked with its structure's colour. nibabel's reader sets aside room for as
    many entries as the file claims, and misnames them if the table's numbers have gaps.
    """
    fields = _Fields(path.read_bytes())
    check_surface_size(count := fields.integer())
    colours = np.frombuffer(fields.take(8 * count), ">i4")[1::2]
    if not fields.integer():
        raise ValueError("it has no colour table")
    entries = fields.integer()
    if numbered := entries < 0:  # the newer layout, in which this field is minus its version
        check_surface_size(fields.integer())
    fields.text()  # the file that the table came from
    names, numbers = {-1: "unknown"}, {0: -1}
    for position in range(fields.integer() if numbered else entries):
        number = fields.integer() if numbered else position
        names[number] = fields.text()
        red, green, blue, _ = struct.unpack(">4i", fields.take(16))
        numbers.setdefault(red + 2**8 * green + 2**16 * blue, number)
    present, codes = np.unique(colours, return_inverse=True)
    structures = np.array([numbers.get(colour, -1) for colour in present.tolist()], int)
    return VertexData(structures[codes, None], labels=[names])


def read_label(path: Path) -> VertexData:
    """Return which vertices a label file lists."""
    vertices = np.atleast_1d(io.read_label(path))
    check_surface_size(int(vertices.max()))
    return VertexData(np.bincount(vertices)[:, None] > 0, is_partial=True)


def read_curv(path: Path) -> VertexData | None:
    """Return the values in a file such as ``lh.thickness``; None if it is of another format."""
    with path.open("rb") as stream:
        if stream.read(3) != _CURVATURE:
            return None
        check_surface_size(count := _Fields(stream.read(4)).integer())
    check_holds(path, 15 + 4 * count)
    return VertexData(io.read_morph_data(path)[:, None])


def read_geometry(path: Path) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the coordinates and the triangles of a surface such as ``lh.white``."""
    with path.open("rb") as stream:
        if stream.read(3) == _TRIANGLES:  # the other kinds count in three bytes, so not far
            stream.readline(), stream.readline()  # who made it, and when
            vertices, faces = struct.unpack(">2i", stream.read(8))
            check_surface_size(vertices)
            check_surface_size(faces // 2)
            check_holds(path, stream.tell() + 12 * (vertices + faces))
    coordinates, triangles = io.read_geometry(path)
    return coordinates, triangles


def load_image(path: Path) -> Any:
    """Load as nibabel does, but without leaving an uncompressed MGH file open."""
    if path.suffix != ".mgh":
        return nib.load(path)
    with path.open("rb") as stream:
        header = MGHHeader.from_fileobj(stream)
    files = MGHImage.filespec_to_file_map(path)
    return MGHImage(ArrayProxy(str(path), header), header.get_affine(), header, file_map=files)


def vertex_data(image: Any, label: str) -> VertexData:
    """Return the values of an MGH or NIfTI image whose voxels stand for vertices."""
    shape = tuple(int(size) for size in image.shape)
    # FreeSurfer folds a long list of vertices into a few slices, as NIfTI's axes are short.
    if sorted((*shape, 1, 1)[:3])[0] > 1:
        raise InputError(
            f"The {label} is a volume of shape {shape}, and the analysis is on a surface. Project "
            "it with nilearn.surface.SurfaceImage.from_volume, or leave out mesh."
        )
    check_surface_size(count := math.prod(shape[:3]), math.prod(shape[3:]))
    filename = image.file_map["image"].filename
    if filename and hasattr(image.dataobj, "offset"):
        check_array_in(Path(filename), image.dataobj, shape)
    return VertexData(np.asarray(image.dataobj).reshape((count, -1), order="F"))


def fitted_surface(folder: Path) -> tuple[str, str] | None:
    """Return the subject and "lh" or "rh" that ``mri_glmfit`` noted in its output folder."""
    try:
        with (folder / "surface").open(errors="replace") as stream:
            subject, hemisphere = stream.read(1000).split()[:2]
    except (OSError, ValueError):
        return None
    return (subject, hemisphere) if hemisphere in ("lh", "rh") else None
