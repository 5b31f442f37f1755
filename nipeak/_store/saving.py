"""Write a result as TSV, JSON and NIfTI or GIFTI."""

import hashlib
import io
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import to_bits
from .._errors import InputError
from .._io.formats.atomic import check_folder, restore, write_files
from .._io.formats.tables import to_tsv
from .._record import Record
from .._views.text.columns import meaning, units
from . import layout
from .spaces import MODULES


def save_record(
    record: Record,
    folder: Path,
    views: Mapping[str, bytes],
    *,
    prefix: str = "",
    fingerprint: str | None = None,
) -> Path:
    """Encode every file in memory, then write them together.

    `views` are further files, such as the report. A BIDS run gives each name a `prefix`, and
    leaves a `fingerprint` of its inputs.
    """
    check_folder(folder)
    files, space_entries = MODULES[record.space.kind].write(record)
    if record.subject_values is not None:
        np.savez(stream := io.BytesIO(), **record.subject_values._asdict())
        files[layout.SUBJECTS] = stream.getvalue()
    files["peaks.tsv"] = to_tsv(record.table).encode("utf-8", "replace")
    files["peaks.json"] = column_sidecar(record.table.columns)
    files = {prefix + name: content for name, content in {**files, **views}.items()}
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    manifest = _manifest(record, space_entries) | {"files": checksums, "fingerprint": fingerprint}
    files[prefix + layout.MANIFEST] = layout.to_json(manifest)

    restore(folder, prefix)
    try:
        manifest = layout.read_manifest(folder / (prefix + layout.MANIFEST))
        earlier = [Path(name).name for name in manifest["files"]]
    except InputError:
        earlier = []
        if not prefix and (foreign := [name for name in files if (folder / name).exists()]):
            raise InputError(
                f"{str(folder)!r} already has {', '.join(foreign)}, but no result that this "
                "nipeak can replace. Choose another folder, or remove those files."
            ) from None
    write_files(folder, files, earlier, prefix)
    return folder


def column_sidecar(names: Iterable[str], extra: Mapping[str, str] = {}) -> bytes:
    """Return a BIDS sidecar that describes these columns. `extra` has those of no result."""
    sidecar = {}
    for name in names:
        entry = {"Description": extra.get(name) or meaning(name), "Units": units(name)}
        sidecar[name] = {key: text for key, text in entry.items() if text}
    return layout.to_json(sidecar)


def _manifest(record: Record, space_entries: dict[str, Any]) -> dict[str, Any]:
    return {
        "format": layout.FORMAT_NAME,
        "format_version": layout.FORMAT_VERSION,
        "settings": asdict(record.settings),
        "facts": asdict(record.facts),
        "stat": record.statistic.name,
        "dof": record.statistic.degrees,
        **{name: getattr(record, name) for name in layout.PLAIN},
        "space": record.space.kind,
        "chosen": None if record.chosen is None else to_bits(record.chosen),
        **space_entries,
        "table": layout.encode_table(record.table),
        "candidates": layout.encode_table(record.candidates),
        "regions": [{"kind": place.kind, **place.parameters()} for place in record.locations],
    }
