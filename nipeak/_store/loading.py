"""Read a saved result. Every format version that was released must stay readable here."""

from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import from_bits
from .._core.regions import Region
from .._io.formats.atomic import backup_folder
from .._io.formats.files import file_checksum, reading
from .._options import Settings
from .._record import Facts, Record, SubjectValues
from .._statistic import statistic_named
from . import layout
from .migrations import migrate
from .spaces import MODULES


def load_record(path: Path) -> Record:
    """Read the result in a folder, or the one that a manifest's path names."""
    is_manifest = path.name.endswith(layout.MANIFEST) and not path.is_dir()
    folder = path.parent if is_manifest else path
    prefix = path.name.removesuffix(layout.MANIFEST) if is_manifest else ""
    if backup_folder(folder, prefix).is_dir():  # a later write was cut short
        folder = backup_folder(folder, prefix)
    manifest = layout.read_manifest(folder / (prefix + layout.MANIFEST))
    remedy = "Restore it from a copy, or run the analysis again."
    with reading(f"the saved result in {str(folder)!r}", remedy):
        return _decode(migrate(manifest), folder, prefix)


def _decode(manifest: dict[str, Any], folder: Path, prefix: str) -> Record:
    def checked(name: str) -> Path:
        path = folder / (prefix + name)
        if file_checksum(path) != manifest["files"][path.name]:
            raise ValueError(f"{path.name} has changed since it was saved")
        return path

    maps = MODULES[manifest["space"]].read(manifest, checked)

    def location(entry: dict[str, Any]) -> Region:
        values: dict[str, Any] = {
            k: np.array(v, dtype=float) if isinstance(v, list) else v for k, v in entry.items()
        }
        return Region.kinds[values.pop("kind")].restore(values, maps.field)

    subject_values = None
    if prefix + layout.SUBJECTS in manifest["files"]:
        with np.load(checked(layout.SUBJECTS)) as arrays:
            subject_values = SubjectValues(**arrays)

    return Record(
        subject_values=subject_values,
        table=layout.decode_table(manifest["table"]),
        candidates=layout.decode_table(manifest["candidates"]),
        locations=[location(entry) for entry in manifest["regions"]],
        space=maps.space,
        values=maps.values,
        smoothness=maps.smoothness,
        settings=Settings(**manifest["settings"]),
        statistic=statistic_named(manifest["stat"], manifest["dof"]),
        chosen=from_bits(bits, maps.values.shape) if (bits := manifest.get("chosen")) else None,
        facts=Facts(**manifest["facts"]),
        **{name: manifest[name] for name in layout.PLAIN},
    )
