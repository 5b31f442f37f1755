"""Hand a surface file to its format's reader, and add what the file's path says."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.gifti.gifti import GiftiImage

from ..._spaces.geometry import HEMISPHERES
from ..formats import brik, cifti, freesurfer, gifti
from ..formats.contents import VertexData
from ..formats.files import check_exists, reading
from .sides import side_in_path

_FORMATS = "Give a whole GIFTI, MGH, CIFTI or FreeSurfer file with a value for each vertex."


def is_gifti_name(path: Path) -> bool:
    """Whether a file is named as GIFTI is, by AFNI too."""
    return bool(re.search(r"\.gii(\.gz|\.dset)?$", path.name))


def read_vertex_data(path: Path, role: str) -> list[VertexData]:
    """Return the hemispheres in a file. Its path may end in a selector, as for a volume."""
    path, selector = brik.split_name(path)
    check_exists(path, role)
    label = f"{role} {path.name!r}"
    with reading(f"the {role} {str(path)!r} as values on a surface", _FORMATS):
        parts = _read(path, label)
    if selector is not None:
        names = [content.name for content in parts[0].contents] or [""] * parts[0].values.shape[1]
        parts = [replace(part, selection=brik.select(selector, names, label)) for part in parts]
    named = side_in_path(path)
    if len(parts) == 1 and named and parts[0].side is None:
        parts = [replace(parts[0], side=named, side_is_named=True)]
    elif is_gifti_name(path):
        parts = [replace(parts[0], doubt=contradiction(label, parts[0].side, path))]
    return [replace(part, path=path) for part in parts]


def contradiction(label: str, declared: str | None, path: Path) -> str:
    """Return a warning if a file's header names one hemisphere and its name the other."""
    is_plain = re.search(r"(?<![A-Za-z0-9])([lr]h|[LR])(?![A-Za-z0-9])", path.name)
    named = side_in_path(Path(path.name)) if is_plain else None
    if declared not in HEMISPHERES or named in (declared, None):
        return ""
    return (
        f"The {label} is the {declared} hemisphere by its header, but the {named} one by its name. "
        "The header was followed. Check which is right, and mend the other."
    )


def _read(path: Path, label: str) -> list[VertexData]:
    readers = {".annot": freesurfer.read_annot, ".label": freesurfer.read_label}
    if data := readers.get(path.suffix, freesurfer.read_curv)(path):
        return [data]
    if is_gifti_name(path):
        image = gifti.read_gifti(path)
    elif cifti.is_cifti(path):
        image = cifti.read_cifti(path)
    else:
        image = freesurfer.load_image(path)
    return vertex_data_of(image, label)


def vertex_data_of(image: Any, label: str) -> list[VertexData]:
    """Return the hemispheres in a nibabel image."""
    with reading(f"the {label} as values on a surface", _FORMATS):
        if isinstance(image, Cifti2Image):
            return cifti.vertex_data(image, label)
        if isinstance(image, GiftiImage):
            return [gifti.vertex_data(image)]
        return [freesurfer.vertex_data(image, label)]
