"""Tables of subjects and design matrices, from files and from memory."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.arrays import Floats
from ..._errors import InputError
from ..formats.files import reading
from ..formats.fsgd import GroupDescriptor, is_fsgd, read_fsgd
from ..formats.tables import REMARKS, parse_column, parse_number, read_rows, read_text
from ..formats.vest import is_vest, read_vest

DesignLike = str | os.PathLike[str] | pd.DataFrame | ArrayLike

_ID_HEADER = re.compile(
    r"(?i)\W*(?:(?:participants?|subjects?|subj|sub|ppt)[\W_]*(id|label|name|code|num(?:ber)?|no|nr)?"
    r"|[sp]?id)\W*"
)
# These may also head a regressor, so the column must hold many different values too.
_LIKELY_ID = re.compile(
    r"(?i)(.*(participant|subj(ect)?|patient|person|volunteer|animal|bids)[\W_]*"
    r"(id(entifier)?|key|code|num(ber)?|no|nr)|id[\W_]*(participant|subj(ect)?|patient)|eid)\W*"
)
_PERSON = re.compile(r"(?i)patient|person|volunteer|animal|individual")
_FEWEST_IDS = 5
_UNNAMED = re.compile(r"(?i)|unnamed: 0")
_MISSING = ("", "n/a", "na", "nan", "<na>", "#n/a")


class Term(NamedTuple):
    """The (rows, columns) contrast that tests a formula's term, and what it compares, in words.

    The weights are NaN if the data cannot tell the term from the others.
    """

    weights: Floats
    meaning: str


@dataclass(frozen=True)
class Design:
    """A design matrix, with the names that a contrast may use. Only a formula gives the rest.

    Attributes
    ----------
    values, names : the (maps, columns) matrix and its columns' names.
    aliases : the weights of other names, such as the mean of a category's level.
    terms : the test of each term, under each of its spellings.
    factors : each category's level in each row.
    subjects : each row's subject, if the formula says which column names them.
    fixed_subjects : whether it asked for each subject's own mean, which `values` leaves out.
    """

    values: Floats
    names: list[str]
    aliases: dict[str, Floats] = field(default_factory=dict)
    terms: dict[str, Term] = field(default_factory=dict)
    factors: dict[str, list[str]] = field(default_factory=dict)
    subjects: list[str] | None = None
    fixed_subjects: bool = False


@dataclass(frozen=True)
class Table:
    """A design table's columns as text, and the ID of each row if it has them."""

    where: str
    names: list[str]
    columns: list[list[str]]
    length: int
    ids: list[str] | None = None
    #: Every column of IDs, by its header. There may be one for scans and one for subjects.
    id_columns: dict[str, list[str]] = field(default_factory=dict, repr=False)
    #: The design and its columns' names, if the file's format says how the table makes one.
    coded: tuple[Floats, list[str]] | None = field(default=None, repr=False)

    def take(self, rows: Sequence[int]) -> Self:
        """Return these rows, in this order."""
        return replace(
            self,
            columns=[[column[row] for row in rows] for column in self.columns],
            length=len(rows),
            ids=self.ids and [self.ids[row] for row in rows],
            id_columns={name: [ids[row] for row in rows] for name, ids in self.id_columns.items()},
            coded=self.coded and (self.coded[0][list(rows)], self.coded[1]),
        )

    def with_ids(self, index: int) -> Self:
        """Return the table with this column as its IDs."""
        names, columns = list(self.names), list(self.columns)
        name, ids = names.pop(index), columns.pop(index)
        return replace(self, names=names, columns=columns, ids=ids, id_columns={name: ids})

    def numbers(self) -> tuple[Floats, list[str]]:
        """Return every column but those of remarks, which must all be numbers."""
        if self.coded:
            return self.coded
        kept = [i for i, name in enumerate(self.names) if not _is_remarks(name, self.columns[i])]
        if not kept or not self.length:
            raise InputError(
                f"There are no numbers in {self.where}. Give a column for each regressor, or "
                "leave the design out for a one-sample test."
            )
        columns = [parse_column(self.columns[i], self._column(self.names[i])) for i in kept]
        return np.array(columns).T, [self.names[i] for i in kept]

    def cells(self, name: str) -> list[str]:
        """Return the text of a column, which must have no gaps."""
        if name in self.id_columns:
            return self.id_columns[name]
        if self.names.count(name) > 1:
            raise InputError(f"There is more than one column {name!r} in {self.where}. Rename one.")
        cells = self.columns[self.names.index(name)]
        for row, cell in enumerate(cells):
            if cell.lower() in _MISSING:
                raise InputError(
                    f"{self._column(name)} has no value for "
                    f"{self.ids[row] if self.ids else f'row {row + 1}'}. Fill it in, or leave out "
                    "that subject's map."
                )
        return cells

    def variable(self, name: str) -> list[float] | list[str]:
        """Return a column as numbers if most of it is, and else as categories."""
        cells = self.cells(name)
        if name in self.id_columns:
            return cells
        if np.mean([parse_number(cell) is not None for cell in cells]) > 0.5:
            return parse_column(cells, self._column(name))
        cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        plain = {unicodedata.normalize("NFKC", cell).casefold().rstrip(".,;") for cell in cells}
        if len(plain) < len(set(cells)):
            raise InputError(
                f"{self._column(name)} has levels that differ only in case or punctuation: "
                f"{sorted(set(cells))[:8]}. Spell each one way."
            )
        return cells

    def _column(self, name: str) -> str:
        return f"Column {name!r} of {self.where}"


def read_table(source: DesignLike | Table, *, fitted: bool = False) -> Table:
    """Read a text table, FSL's matrix, a DataFrame or an array.

    In the DataFrame of a `fitted` model, a column of numbers is a regressor whatever its name.
    """
    if isinstance(source, Table):
        return source
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        where = f"the design matrix {path.name!r}"
        text = read_text(path, "design matrix")
        if is_fsgd(text):
            return _descriptor_table(read_fsgd(path, "design matrix"), where)
        if is_vest(text):
            values, _ = read_vest(path, "design matrix")
            names = [f"EV{i + 1}" for i in range(values.shape[1])]
            return _table(where, names, [list(map(repr, row)) for row in values.tolist()])
        header, *rows = read_rows(path, "design matrix")
        named = [name for name in header if not _UNNAMED.fullmatch(name)]
        numbered = named == [str(i) for i in range(len(named))] and len(named) > 1
        numeric = all(parse_number(name) is not None for name in named)
        if not rows or (numeric and not numbered and not _is_saved_by_nilearn(path)):
            raise InputError(
                f"The design matrix {path.name!r} needs a header row of column names, then one "
                "row for each map."
            )
        return _table(where, header, rows)
    try:
        frame = pd.DataFrame(source)  # type: ignore[arg-type]
    except (TypeError, ValueError) as error:
        raise InputError(f"The design matrix must be a table of numbers ({error}).") from None
    indexed = _ID_HEADER.fullmatch(str(frame.index.name)) or _are_bids_ids([*map(str, frame.index)])
    if indexed and not fitted:
        frame = frame.reset_index(
            names=str(frame.index.name or "participant_id"), allow_duplicates=True
        )
    cells = [
        ["n/a" if pd.isna(c) is True else str(c).strip() for c in row]
        for row in frame.to_numpy(object)
    ]
    return _table("the design matrix", [str(name) for name in frame.columns], cells, fitted)


def _descriptor_table(descriptor: GroupDescriptor, where: str) -> Table:
    """Return an FSGD file's class and variables for a formula, and FreeSurfer's own design."""
    variables = [list(map(repr, column)) for column in descriptor.values.T.tolist()]
    return Table(
        where,
        ["Class", *descriptor.variables],
        [descriptor.membership, *variables],
        len(descriptor.subjects),
        descriptor.subjects,
        {"subject": descriptor.subjects},
        descriptor.design(),
    )


def _is_saved_by_nilearn(path: Path) -> bool:
    return path.name.endswith("design.tsv") and path.with_suffix(".png").is_file()


def _table(where: str, header: list[str], rows: list[list[str]], fitted: bool = False) -> Table:
    columns = [[row[i] for row in rows] for i in range(len(header))]
    id_like = [i for i, name in enumerate(header) if _holds_ids(name, columns[i], i)]
    named = [i for i in id_like if not _UNNAMED.fullmatch(header[i])]
    if fitted:
        id_like = [i for i in id_like if i not in named or parse_number(columns[i][0]) is None]
    # BIDS labels come first, and a saved DataFrame's unnamed index is never the IDs.
    chosen = [i for i in id_like if _are_bids_ids(columns[i])] + [i for i in named if i in id_like]
    kept = [i for i in range(len(header)) if i not in id_like]
    return Table(
        where,
        [header[i] or f"column {i + 1}" for i in kept],
        [columns[i] for i in kept],
        len(rows),
        columns[chosen[0]] if chosen else None,
        {header[i]: columns[i] for i in chosen},
    )


def _holds_ids(name: str, cells: list[str], position: int) -> bool:
    """Whether a column holds IDs or a saved DataFrame's index, and so is no regressor."""
    numbers = [parse_number(cell) for cell in cells]
    words = (cell for number, cell in zip(numbers, cells, strict=True) if number is None)
    is_text = any(word.lower() not in ("true", "false") for word in words)
    values = np.array(numbers, dtype=float)
    whole_numbers = bool((values % 1 == 0).all() and (values >= 0).all() and len(set(cells)) > 2)
    if match := _ID_HEADER.fullmatch(name):
        return bool(match[1]) or is_text or whole_numbers
    many = len(set(cells)) >= min(len(cells), _FEWEST_IDS)
    may_name_people = _LIKELY_ID.fullmatch(name) or _PERSON.fullmatch(name)
    if many and may_name_people and (is_text or whole_numbers):
        return True
    if _UNNAMED.fullmatch(name) and position == 0:
        steps = np.diff(values)
        times = bool((values >= 0).all() and (steps > 0).all() and np.allclose(steps, steps[:1]))
        return is_text or times or (whole_numbers and len(set(cells)) == len(cells))
    return _are_bids_ids(cells)


def _are_bids_ids(cells: list[str]) -> bool:
    return bool(cells) and all(re.fullmatch(r"sub-[A-Za-z0-9]+", cell) for cell in cells)


def _is_remarks(name: str, cells: list[str]) -> bool:
    """Whether a column is free text: so headed, or with no number and some empty cells."""
    if any(parse_number(cell) is None for cell in cells) and REMARKS.fullmatch(name):
        return True
    said = [cell for cell in cells if cell.lower() not in _MISSING]
    return (
        len(said) <= len(cells) / 2
        and any(" " in cell for cell in said)
        and not any(map(parse_number, said))
    )


def read_saved_design(path: Path) -> tuple[Floats, list[str]]:
    """Return the values and names in a ``design.tsv`` of Nilearn's or FitLins's.

    Its first line is the header, whatever names it holds or lacks.
    """
    text, where = read_text(path, "design matrix"), f"the design matrix {path.name!r}"
    with reading(where, "Mend it, or give dof."):
        header, *rows = csv.reader(io.StringIO(text), delimiter="\t")
        rows = [[cell.strip() for cell in row] for row in rows if any(row)]
        if not rows or {len(row) for row in rows} != {len(header) or 1}:
            raise ValueError("its rows are missing or differ in length")
    return _table(where, header or [""], rows, fitted=True).numbers()
