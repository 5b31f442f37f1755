"""The names and the JSON encoding that writing and reading share."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Floats
from .._errors import InputError
from .._io.formats.files import reading
from .._record import Record
from .._spaces.base import Space
from .._spaces.smoothness import Smoothness

FORMAT_NAME = "nipeak-result"
FORMAT_VERSION = 3

MANIFEST, SUBJECTS = "result.json", "result_subjects.npz"
#: Attributes of a `Record` that JSON holds as they are.
PLAIN = (
    "title",
    "effective_dof",
    "threshold",
    "stat_threshold",
    "sources",
    "warnings",
    "inputs",
    "versions",
    "shares",
    "checks",
)


class Maps(NamedTuple):
    """What a result's images hold. `field` reads the one that score regions are evaluated on."""

    space: Space
    values: Floats
    smoothness: Smoothness
    field: Callable[[], Any] = lambda: None


def describe_maps(record: Record) -> dict[str, Any]:
    """Return what the manifest says of a volume's or a surface's maps."""
    smoothness = record.smoothness
    matrix = None if smoothness.is_local else smoothness.gradient_covariance
    return {
        "shape": record.values.shape,
        "smoothness": {"fwhm": smoothness.fwhm, "gradient_covariance": matrix},
    }


def to_json(value: Any) -> bytes:
    """Encode as strict JSON, with null for NaN. Floats keep every digit."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, dict):
            return {key: plain(entry) for key, entry in item.items()}
        if isinstance(item, list | tuple):
            return [plain(entry) for entry in item]
        missing = item is pd.NA or (isinstance(item, float) and not math.isfinite(item))
        return None if missing else item

    return json.dumps(plain(value), indent=2, allow_nan=False).encode() + b"\n"


def encode_table(table: pd.DataFrame) -> dict[str, Any]:
    """Return a table's columns, each with its type."""
    types = {"f": "float64", "i": "int64", "b": "bool"}
    return {
        str(name): {
            "type": "Int64" if column.dtype == "Int64" else types.get(column.dtype.kind, "str"),
            "values": column.tolist(),
        }
        for name, column in table.items()
    }


def decode_table(columns: dict[str, Any]) -> pd.DataFrame:
    """Invert `encode_table`."""
    series = {name: pd.Series(own["values"], dtype=own["type"]) for name, own in columns.items()}
    return pd.DataFrame(series)


def read_manifest(path: Path) -> dict[str, Any]:
    """Read a ``result.json`` whose format this release knows."""
    with reading(f"the saved result {str(path)!r}", "Give a folder that nipeak saved a result in."):
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        if manifest.get("format") != FORMAT_NAME:
            raise ValueError("it is not a nipeak result")
        if manifest["format_version"] not in range(1, FORMAT_VERSION + 1):
            raise InputError(
                f"{str(path)!r} has format version {manifest['format_version']!r}, and this nipeak "
                f"reads versions up to {FORMAT_VERSION}. Upgrade nipeak."
            )
    return manifest
