"""The GIFTI files of a result on a surface, three for each hemisphere."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.gifti import gifti

from .._record import Record
from .._spaces.geometry import NO_SIDE, Cortex, Hemisphere, region_legend
from .._spaces.smoothness import SurfaceSmoothness
from .._spaces.surface import Surface
from .layout import Maps, describe_maps

FILES = MESH, MAPS, REGIONS = "result_mesh.surf.gii", "result_maps.func.gii", "regions.label.gii"
_ENTRIES = {"lambda_11": (0, 0), "lambda_12": (0, 1), "lambda_22": (1, 1)}


def write(record: Record) -> tuple[dict[str, bytes], dict[str, Any]]:
    """Return the contents of each file by its name, and the manifest's entries for the space."""
    cortex, labels = record.surface.cortex, record.region_labels()
    files, maps = mesh_files(cortex), {"map": record.values, "mask": record.space.mask}
    if record.smoothness.is_local:
        matrices = record.smoothness.gradient_covariance
        maps |= {name: matrices[:, i, j] for name, (i, j) in _ENTRIES.items()}
    for side, own in cortex.slices.items():
        arrays = [_array(each[own], "float32", "none", Name=name) for name, each in maps.items()]
        files[_name(side, MAPS)] = _encode(side, arrays)
        regions = _array(labels[own], "int32", "label", Name="confidence regions")
        files[_name(side, REGIONS)] = _encode(side, [regions], _label_table(labels[own]))
    return files, {"hemispheres": list(cortex.parts), **describe_maps(record)}


def mesh_files(cortex: Cortex) -> dict[str, bytes]:
    """Return each hemisphere's mesh by its file's name."""
    files = {}
    for side, (coordinates, faces) in cortex.parts.items():
        points = _array(coordinates, "float32", "pointset", **_structure(side))
        files[_name(side, MESH)] = _encode(side, [points, _array(faces, "int32", "triangle")])
    return files


def _name(side: str, ending: str) -> str:
    return ending if side == NO_SIDE else f"hemi-{side[0].upper()}_{ending}"


def _structure(side: str) -> dict[str, str]:
    name = "Other" if side == NO_SIDE else f"Cortex{side.capitalize()}"
    return {"AnatomicalStructurePrimary": name}


def _encode(side: str, arrays: list[Any], table: Any = None) -> bytes:
    meta = gifti.GiftiMetaData(_structure(side))
    return bytes(gifti.GiftiImage(meta=meta, labeltable=table, darrays=arrays).to_bytes())


def _array(values: Any, kind: str, intent: str, **meta: str) -> Any:
    code = f"NIFTI_INTENT_{intent.upper()}"
    return gifti.GiftiDataArray(values.astype(kind), code, kind, meta=gifti.GiftiMetaData(meta))


def _label_table(ids: Any) -> Any:
    table = gifti.GiftiLabelTable()
    for peak_id, (name, colour) in region_legend(ids).items():
        label: Any = gifti.GiftiLabel(peak_id, *colour)
        label.label = name
        table.labels.append(label)
    return table


def read(manifest: dict[str, Any], checked: Callable[[str], Path]) -> Maps:
    """Invert `write`. `checked` gives the path of a file whose checksum is right."""
    pieces = [
        {array.meta["Name"]: array.data for array in _read_arrays(checked(_name(side, MAPS)))}
        for side in manifest["hemispheres"]
    ]
    maps = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    surface = Surface(read_cortex(manifest, checked), maps["mask"] > 0)
    matrix = manifest["smoothness"]["gradient_covariance"]
    if matrix is None:
        first, cross, second = (maps[name] for name in _ENTRIES)
        matrix = np.column_stack([first, cross, cross, second]).reshape(-1, 2, 2)
    fwhm = np.array(manifest["smoothness"]["fwhm"], float)
    smoothness = SurfaceSmoothness(fwhm, np.asarray(matrix), None, surface.cortex, surface.mask)
    return Maps(surface, maps["map"], smoothness)


def read_cortex(manifest: dict[str, Any], checked: Callable[[str], Path]) -> Cortex:
    """Invert `mesh_files`."""
    parts = {}
    for side in manifest["hemispheres"]:
        coordinates, faces = (array.data for array in _read_arrays(checked(_name(side, MESH))))
        parts[side] = Hemisphere(coordinates.astype(float), faces.astype(np.intp))
    return Cortex.of(parts)


def _read_arrays(path: Path) -> Any:
    return gifti.GiftiImage.from_filename(path).darrays
