"""CIFTI: the cortical vertices of a dense file."""

import io
import math
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.nifti2 import Nifti2Header

from ..._errors import InputError
from . import cifti1
from .contents import Content, VertexData
from .limits import MAX_VOXELS, check_array_in, check_claim, check_holds, check_surface_size

_NAME = re.compile(r"\.[dp]{1,2}(scalar|tseries|label|conn)\.nii$")
_SIDES = {"CIFTI_STRUCTURE_CORTEX_LEFT": "left", "CIFTI_STRUCTURE_CORTEX_RIGHT": "right"}
# In a NIfTI-2 header: its size, where it keeps the intent code, and the extension's code.
_HEADER_BYTES, _INTENT_AT, _EXTENSION_CODE = 540, 504, 32


def is_cifti(path: Path) -> bool:
    """Whether a file is CIFTI by its name, or by its header, as FSL's names do not show it."""
    if _NAME.search(path.name):
        return True
    try:
        if path.suffix != ".nii" or not path.is_file():
            return False
        with path.open("rb") as stream:
            fields = [stream.read(4), stream.read(_INTENT_AT)[-4:]]
        codes = [struct.unpack(order + "2i", b"".join(fields)) for order in "<>"]
    except (OSError, struct.error):  # the reader of volumes will say what is wrong
        return False
    return any(size == _HEADER_BYTES and 3000 <= intent < 3100 for size, intent in codes)


def read_cifti(path: Path) -> Any:
    """Return the image in a file, whatever the NIfTI fields that CIFTI does not use may hold.

    nibabel's own loader refuses voxel sizes of zero, which the HCP's atlases have.
    """
    with path.open("rb") as stream:
        offset = int(Nifti2Header(stream.read(_HEADER_BYTES), check=False).get_data_offset())
        check_holds(path, offset)
        stream.seek(0)
        # From memory, an extension that claims too much costs nothing.
        header = Nifti2Header.from_fileobj(io.BytesIO(stream.read(offset)), check=False)
    xml: Any = next((e for e in header.extensions if e.get_code() == _EXTENSION_CODE), None)
    shape = tuple(int(size) for size in header.get_data_shape())[4:]
    if xml is None or len(shape) < 2:
        raise ValueError("it has no CIFTI-2 header")
    check_surface_size(max(shape), min(shape))
    check_array_in(path, data := ArrayProxy(path, header, mmap=False), shape)
    if cifti1.is_version_1(xml.content):
        shape = shape[::-1]
        xml = type(xml)(_EXTENSION_CODE, cifti1.as_version_2(xml.content, shape))
    matrix = xml.get_object().matrix
    for axis, size in enumerate(shape):  # nibabel would build an axis of any size
        if volume := matrix.get_index_map(axis).volume:
            check_claim(max(math.prod(volume.volume_dimensions), 0), "voxels", MAX_VOXELS)
        counts = [model.index_count for model in matrix.get_index_map(axis).brain_models]
        if counts and (sum(counts) != size or min(counts) < 0):
            raise ValueError(f"its structures claim {sum(counts):,} places, but it has {size:,}")
    if tuple(matrix.get_data_shape()) != shape:
        raise ValueError(f"its XML claims the shape {matrix.get_data_shape()}, but it has {shape}")
    return Cifti2Image(data.reshape(shape), xml.get_object())


def vertex_data(image: Any, label: str) -> list[VertexData]:
    """Return each hemisphere's values, with zero at the vertices that the file leaves out."""
    maps, places = image.header.get_axis(0), image.header.get_index_map(1)
    if parcels := list(places.parcels):
        raise InputError(
            f"The {label} holds one value for each of {len(parcels):,} parcels, so it has no peaks "
            "to find. Give the dense file (dscalar or dtseries), with a value at each vertex."
        )
    # nibabel's axis of these columns would take most of the time of an analysis to build.
    models = list(places.brain_models)
    voxels = sum(m.index_count for m in models if m.model_type == "CIFTI_MODEL_TYPE_VOXELS")
    data, hemispheres = np.asarray(image.dataobj), []
    contents = [Content(str(name)) for name in getattr(maps, "name", [])]
    labels = [
        {int(key): str(entry[0]) for key, entry in table.items()}
        for table in getattr(maps, "label", [])
    ]
    shared = VertexData(data, contents=contents, labels=labels, image=image, voxels=voxels)
    for model in models:
        side = _SIDES.get(model.brain_structure)
        if side and model.model_type == "CIFTI_MODEL_TYPE_SURFACE":
            check_surface_size(count := int(model.surface_number_of_vertices), len(data))
            values = np.zeros((count, len(data)), data.dtype)
            if (vertices := np.array(list(model.vertex_indices), int)).min() < 0:
                raise ValueError("it has a negative vertex index")
            values[vertices] = data[:, model.index_offset + np.arange(model.index_count)].T
            hemispheres.append(replace(shared, values=values, side=side))
    if not hemispheres:
        raise InputError(
            f"The {label} has no values at cortical vertices. Give a dense CIFTI file (dscalar)."
        )
    return hemispheres
