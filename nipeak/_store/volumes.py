"""The NIfTI files of a result in a volume."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.nifti1 import Nifti1Image

from .._core.domains.lattice.spline import Spline
from .._record import Record
from .._spaces.choice import space_of
from .._spaces.geometry import Geometry
from .._spaces.smoothness import Smoothness
from .layout import Maps, describe_maps

FILES = MAP, MASK, FIELD, SMOOTHNESS = tuple(
    f"result_{part}.nii.gz" for part in ("map", "mask", "field", "smoothness")
)
#: Thousands of minor peaks' regions only cover each other, and take longer than the rest of a save.
MOST_REGIONS = 2000


def write(record: Record) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Return the contents of each file by its name, and the manifest's entries for the space."""
    grid = record.grid
    arrays = {MAP: record.values, MASK: grid.image_mask.astype(np.uint8)}
    fields = (place.field_values for place in record.locations)
    if (values := next((each for each in fields if each is not None), None)) is not None:
        arrays[FIELD] = grid.to_image(np.where(grid.mask, values, 0))
    if record.smoothness.is_local:
        arrays[SMOOTHNESS] = record.smoothness.gradient_covariance
    images = {name: grid.image(array) for name, array in arrays.items()}
    images["regions.nii.gz"] = grid.label_image(record.region_labels(most=MOST_REGIONS))
    files = {name: _gzip(image.to_bytes()) for name, image in images.items()}
    return files, {"affine": grid.affine, **describe_maps(record)}


def _gzip(data: bytes) -> bytes:
    """Compress runs alone. Noise has no other repeats, and seeking them is slow."""
    compressor = zlib.compressobj(wbits=16 + zlib.MAX_WBITS, memLevel=9, strategy=zlib.Z_RLE)
    return compressor.compress(data) + compressor.flush()


def read(
    manifest: dict[str, Any], checked: Callable[[str], Path], geometry: Geometry | None = None
) -> Maps:
    """Invert `write`. `checked` gives the path of a file whose checksum is right."""

    def array(name: str, *trailing: int) -> np.ndarray:
        data = Nifti1Image.from_filename(checked(name)).dataobj
        return np.asarray(data).reshape(*manifest["shape"], *trailing)

    ndim, affine = len(manifest["shape"]), np.array(manifest["affine"], dtype=float)
    matrix = manifest["smoothness"]["gradient_covariance"]
    matrix = array(SMOOTHNESS, ndim, ndim) if matrix is None else np.array(matrix, float)
    smoothness = Smoothness(np.array(manifest["smoothness"]["fwhm"], dtype=float), matrix, affine)
    grid = space_of(affine if geometry is None else geometry, array(MASK) > 0)
    field = cache(lambda: Spline(grid.to_core(array(FIELD)), grid.mask))
    return Maps(grid, array(MAP), smoothness, field)
