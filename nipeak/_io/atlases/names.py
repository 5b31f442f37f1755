"""The names of an atlas's structures, from a table, an XML file, a dict or a list."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..formats.files import reading
from ..formats.tables import parse_number, read_rows, read_text

LabelsLike = str | os.PathLike[str] | pd.DataFrame | Mapping[int, str] | Sequence[str]

_INDEX_HEADERS = ("index", "id", "value", "label_id", "roi", "number", "code", "label")
_NAME_HEADERS = ("name", "label_name", "region", "structure", "label")
UNLABELLED = "unlabelled"
BACKGROUND = re.compile(
    r"(?i)|background|bg|unknown|unlabell?ed|undefined|unassigned|unclassified|none|null|n/?a|nan"
    r"|outside.*|clear label|no[ _]?label|empty|air|0|\?+"
)


def read_labels(labels: LabelsLike) -> dict[int, str] | list[str]:
    """Return the names by value, or a list of them if they come without values."""
    where = "The label table"
    if isinstance(labels, str | os.PathLike):
        where = f"{where} {Path(labels).name!r}"
        text = read_text(labels, "label table").strip()
        if re.match(r"<(\?xml|atlas)", text):
            return _from_rows(_xml_rows(text, Path(labels).name), where)
        if not re.search(r"[\t,;]|(^|\s)[0-9]+(\s|$)", text):  # a name on each line
            names = [line.strip() for line in text.split("\n") if line.strip()]
            if names := names[bool(names) and names[0].lower() in _NAME_HEADERS :]:
                return names
        rows = read_rows(labels, "label table")
    elif isinstance(labels, pd.DataFrame | pd.Series):
        table = pd.DataFrame(labels)
        if table.shape[1] == 1:
            names = [_text(name) for name in table.iloc[:, 0]]
            if table.index.equals(pd.RangeIndex(len(table))):  # so the index says nothing
                return names
            table = table.rename(columns=lambda name: name or "name").reset_index()
        rows = [list(map(str, row)) for row in [table.columns, *table.to_numpy()]]
    elif isinstance(labels, Mapping):
        rows = [["index", "name"], *([str(k), _text(v)] for k, v in labels.items())]
    else:
        return [_text(name) for name in labels]
    return _from_rows(rows, where)


def pair_names(names: list[str], present: list[int]) -> dict[int, str]:
    """Give a bare list of names their values, if there is only one way to do so.

    Some structures may be missing from the image, so its values are not simply counted off.
    """
    highest = max(present, default=0)
    counts_from_zero = bool(names and BACKGROUND.fullmatch(names[0])) and not (
        len(names) == len(present) == highest
    )
    structures = names[counts_from_zero:]
    if min(present, default=1) > 0 and (
        len(structures) == highest or (counts_from_zero and len(structures) > highest)
    ):
        return dict(enumerate(structures, start=1))
    if len(structures) == len(present):
        return dict(zip(present, structures, strict=True))
    raise InputError(
        f"The atlas has {len(present)} structures, numbered up to {highest}, but {len(names)} "
        "names, so they cannot be paired. Give a table with index and name columns, or start the "
        "list with 'Background' if it counts from 0."
    )


def fetched_labels(atlas: Mapping[str, Any]) -> Any:
    """Return the names in what one of Nilearn's fetchers returns."""
    if atlas.get("lut") is not None:
        return atlas["lut"]
    indices, labels = atlas.get("indices"), atlas.get("labels")
    if indices is None or labels is None:
        return labels
    extra = len(labels) - len(indices)
    if extra not in (0, 1) or (extra and not BACKGROUND.fullmatch(_text(labels[0]))):
        raise InputError(
            f"The atlas has {len(indices)} indices but {len(labels)} labels. Give atlas_labels."
        )
    return dict(zip(indices, labels[extra:], strict=True))


def largest_first(names: Any, shares: Any) -> dict[str, float]:
    """Return each structure's share by its name. Those that tie keep their order."""
    return {str(names[i]): float(shares[i]) for i in np.argsort(np.negative(shares), kind="stable")}


def _xml_rows(text: str, name: str) -> list[list[str]]:
    """Return the index and name of each label in the XML file of an FSL or SPM atlas."""
    with reading(f"the label table {name!r}", "Give a table with index and name columns."):
        root = ElementTree.fromstring(text)
        # FSL counts a probabilistic atlas's volumes from 0, and its label image's values from 1.
        kind = root.findtext("header/type", "").strip().lower()
        first = int(kind.startswith(("probab", "statistic")))  # also spelt "Probabalistic"
        rows = [["index", "name"]]
        for label in root.iter("label"):
            if (index := label.get("index")) is not None:
                rows.append([str(int(index) + first), (label.text or "").strip()])
            else:
                rows.append([label.findtext(tag, "").strip() for tag in rows[0]])
    return rows


def _text(name: object) -> str:
    return name.decode() if isinstance(name, bytes) else str(name)


def _from_rows(rows: list[list[str]], where: str) -> dict[int, str]:
    """Pair an index column with a name column, found by header or else by content."""
    has_header = all(parse_number(cell) is None for cell in rows[0])
    header = [cell.lower() for cell in rows[0]] if has_header else []
    columns = list(zip(*rows[has_header:], strict=True))
    numeric = [all(parse_number(cell) is not None for cell in column) for column in columns]

    def pick(headers: tuple[str, ...], is_number: bool) -> tuple[str, ...]:
        fitting = [i for i in range(len(columns)) if numeric[i] == is_number]
        named = [header.index(name) for name in headers if name in header]
        if is_number:
            named = [i for i in named if i in fitting or header[i] != "label"]
        chosen = [*named, *fitting][:1]
        if not columns or not chosen or (is_number and not numeric[chosen[0]]):
            raise InputError(
                f"{where} needs a column of whole numbers (index) and one of names (name), with "
                "no gaps."
            )
        return columns[chosen[0]]

    names: dict[int, str] = {}
    for cell, name in zip(pick(_INDEX_HEADERS, True), pick(_NAME_HEADERS, False), strict=True):
        value = parse_number(cell) or 0.0
        if value % 1 or (value and not name) or names.setdefault(int(value), name) != name:
            raise InputError(
                f"{where} has the index {cell!r}, which is not whole, has no name or is used "
                "twice. Mend it."
            )
    return names
