"""GIFTI: values at the vertices of a surface, meshes, and files that hold both."""

import base64
import math
import re
import zlib
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
from nibabel.gifti.gifti import GiftiImage
from nibabel.nifti1 import data_type_codes
from nibabel.openers import Opener
from numpy.typing import NDArray

from ..._spaces.geometry import NO_SIDE
from .contents import Content, VertexData
from .limits import MAX_VALUES, MAX_VERTICES, check_claim, check_holds, check_surface_size
from .tables import parse_number

_POINTS, _TRIANGLES, _NODE_INDEX, _VECTORS = 1008, 1009, 2002, 1007  # NIfTI's intent codes
_MOST_DIMENSIONS = 6
# Far more text than is needed for a number, for an array's metadata, and for the file's own.
_PER_VALUE, _PER_ARRAY, _PER_FILE = 128, 2**14, 2**24


def read_gifti(path: Path) -> Any:
    """Return the image in a file, once its arrays are known to be what their headers claim."""
    with Opener(str(path)) as stream:
        check = _SizeCheck(path.parent)
        while piece := stream.read(2**20):
            check.feed(piece)
    return GiftiImage.from_filename(path, buffer_size=2**20, mmap=False)


class _SizeCheck:
    """Goes through a file's XML, and keeps no more of it than one array's text."""

    def __init__(self, folder: Path) -> None:
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.CharacterDataHandler = self._text
        self._parser.EndElementHandler = self._end
        self._folder, self._characters_left = folder, _PER_FILE
        self._arrays = self._values = self._bytes = 0
        self._is_compressed, self._pieces = False, list[str]()

    def feed(self, piece: bytes) -> None:
        """Check the next piece of the file."""
        self._spend(len(piece))
        self._parser.Parse(piece)

    def _spend(self, characters: int) -> None:
        self._characters_left -= characters
        if self._characters_left < 0:
            raise ValueError("it holds far more text than the sizes that it claims would need")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._pieces = []
        if name != "DataArray":
            return
        dimensions = int(attributes.get("Dimensionality", 0))
        check_claim(dimensions, "dimensions", _MOST_DIMENSIONS)
        shape = [int(attributes[f"Dim{axis}"]) for axis in range(dimensions)]
        count = math.prod(shape)
        self._arrays, self._values = self._arrays + 1, self._values + count
        # A closed mesh has two triangles for each vertex.
        is_faces = attributes.get("Intent") == "NIFTI_INTENT_TRIANGLE"
        check_surface_size(max(shape, default=0) // (2 if is_faces else 1))
        check_surface_size(1, self._arrays)
        if min(shape, default=0) < 0 or self._values > MAX_VALUES:
            raise ValueError(f"it claims {self._values:,} values, and the limit is {MAX_VALUES:,}")
        kind: Any = data_type_codes.dtype[attributes.get("DataType", "float32")]
        self._bytes = count * kind.itemsize
        self._characters_left += count * _PER_VALUE + _PER_ARRAY
        encoding = attributes.get("Encoding", "GZipBase64Binary")
        self._is_compressed = "GZ" in encoding.upper()
        if "EXT" in encoding.upper():
            offset = int(attributes.get("ExternalFileOffset") or 0)
            check_holds(self._folder / attributes["ExternalFileName"], offset + self._bytes)

    def _text(self, text: str) -> None:
        self._spend(len(text))  # again, as XML's entities can stand for any amount
        self._pieces.append(text)

    def _end(self, name: str) -> None:
        if name == "Data" and self._is_compressed:
            packed, stream, size = base64.b64decode("".join(self._pieces)), zlib.decompressobj(), 0
            while size <= self._bytes and (piece := stream.decompress(packed, 2**20)):
                packed, size = stream.unconsumed_tail, size + len(piece)
            if size != self._bytes:
                raise ValueError(f"an array does not hold the {self._bytes:,} bytes that it claims")


def _metadata(image: Any, key: str) -> str:
    """Return an entry of the file's metadata, or else of its first array that has it."""
    tables = (image.meta, *(array.meta for array in image.darrays))
    return next((str(table[key]) for table in tables if table and table.get(key)), "")


def side(image: Any) -> str | None:
    """Return the side of the structure that the metadata name, such as ``CortexLeft``."""
    structure = _metadata(image, "AnatomicalStructurePrimary").lower()
    sides = set(re.findall("left|right", structure))
    if len(sides) == 1:
        return str(sides.pop())
    return NO_SIDE if re.match("cerebell|brain_?stem", structure) else None


def geometric_type(image: Any) -> str:
    """Return the mesh's shape, such as "Anatomical", "Inflated" or "Flat"; "" if unknown."""
    return _metadata(image, "GeometricType")


def vertex_data(image: Any) -> VertexData:
    """Return the arrays of values as the columns of one array, each with its own description."""
    others = {int(array.intent): array.data for array in image.darrays}
    has_mesh = {_POINTS, _TRIANGLES} <= others.keys()
    no_values = {_POINTS, _TRIANGLES, _NODE_INDEX, *([_VECTORS] if has_mesh else [])}
    arrays = [array for array in image.darrays if int(array.intent) not in no_values]
    if not arrays:
        raise ValueError("it is a mesh, and not a map" if has_mesh else "it holds no values")
    columns = [np.reshape(array.data, (len(array.data), -1)) for array in arrays]
    columns = [block.T if len(block) == 1 else block for block in columns]  # a map saved as a row
    values = np.hstack(columns)
    if _NODE_INDEX in others:  # the file lists its vertices, as AFNI's does
        listed = np.ravel(others[_NODE_INDEX])
        if listed.dtype.kind not in "iu" or not 0 <= listed.min() <= listed.max() < MAX_VERTICES:
            raise ValueError(f"its vertex numbers are not between 0 and {MAX_VERTICES:,}")
        check_surface_size(size := int(listed.max()) + 1, values.shape[1])
        sparse, values = values, np.zeros((size, values.shape[1]), values.dtype)
        values[listed] = sparse
    meta = dict(image.meta or {})
    by_afni = any(key.startswith("AFNI") for key in meta) and any(a.intent for a in arrays)
    contents: list[Content] = []
    for array, block in zip(arrays, columns, strict=True):
        contents += [_content(array, by_afni)] * block.shape[1]
    labels = {int(entry.key): str(getattr(entry, "label", "")) for entry in image.labeltable.labels}
    return VertexData(
        values,
        side(image),
        other_files=sorted({array.ext_fname for array in arrays if array.ext_fname}),
        contents=contents,
        labels=[labels] * len(contents),
        history="\n".join(text for key, text in meta.items() if "history" in key.lower()),
        mesh=image if has_mesh else meta.get("SurfaceID"),  # as SPM names the mesh
        is_partial=_NODE_INDEX in others,
    )


def _content(array: Any, by_afni: bool) -> Content:
    meta = array.meta or {}
    numbers = (parse_number(str(meta.get(key, ""))) for key in ("intent_p1", "intent_p2"))
    parameters = tuple(number or 0.0 for number in numbers)
    return Content(str(meta.get("Name", "")), int(array.intent), parameters, by_afni)


def geometry(image: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the coordinates and the triangles."""
    arrays = {int(array.intent): array.data for array in getattr(image, "darrays", [])}
    if not {_POINTS, _TRIANGLES} <= arrays.keys():
        raise ValueError("it has no vertices and triangles")
    return arrays[_POINTS], arrays[_TRIANGLES]
