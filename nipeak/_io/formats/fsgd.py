"""FreeSurfer's group descriptor files (FSGD), which list each subject's class and variables."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Floats
from ..._errors import InputError
from .tables import parse_column, parse_number, read_text


class GroupDescriptor(NamedTuple):
    """The contents of an FSGD file.

    Attributes
    ----------
    classes, variables : their names, in the file's order.
    subjects, membership, values : for each input its ID, its class and its variables.
    same_slopes, centred, scaled : the file's DOSS, DeMeanFlag and ReScaleFlag.
    """

    classes: list[str]
    variables: list[str]
    subjects: list[str]
    membership: list[str]
    values: Floats
    same_slopes: bool
    centred: bool
    scaled: bool

    def design(self) -> tuple[Floats, list[str]]:
        """Return the design matrix that ``mri_glmfit`` would make, and its columns' names.

        Each class has an offset. Each variable then has a slope in each class (DODS),
        or one for all of them (DOSS).
        """
        offsets = np.equal.outer(self.membership, self.classes).astype(float)
        values = self.values - self.values.mean(axis=0) if self.centred else self.values
        if self.scaled:
            spread = self.values.std(axis=0)
            values = values / np.where(spread > 0, spread, 1)
        if self.same_slopes or len(self.classes) == 1:
            return np.hstack([offsets, values]), [*self.classes, *self.variables]
        slopes = [offsets * column[:, None] for column in values.T]
        names = [f"{name}:{variable}" for variable in self.variables for name in self.classes]
        return np.hstack([offsets, *slopes]), [*self.classes, *names]


def is_fsgd(text: str) -> bool:
    """Whether `text` starts as a group descriptor does."""
    return bool(re.match(r"""(?i)(\s*#[^\n]*\n)*[\s"]*GroupDescriptorFile\b""", text[:4000]))


def read_fsgd(path: Path, role: str) -> GroupDescriptor:
    """Read a group descriptor. Tags that do not bear on the design are skipped."""
    where = f"the {role} {path.name!r}"

    def refuse(problem: str) -> InputError:
        return InputError(f"The FSGD file {path.name!r} {problem}. Mend it.")

    tags: dict[str, list[list[str]]] = {}
    for line in read_text(path, role).split("\n"):
        # Spreadsheets, in which these files are often made, leave their separators at the end.
        if words := line.replace('"', " ").rstrip(",; \t").split():
            tags.setdefault(words[0].lower(), []).append(words[1:])
    if {"variablefromfile", "variablefromaseg"} & tags.keys():
        raise refuse("takes a variable from the subjects' own files, not from its Input lines")
    classes = [words[0] for words in tags.get("class", []) if words]
    variables = [n for tag in ("variables", "variable") for line in tags.get(tag, []) for n in line]
    inputs = tags.get("input", [])
    if not classes or not inputs:
        raise refuse(
            "needs Class lines and an Input line for each subject, with spaces between words"
        )
    if len({*classes, *variables}) < len(classes) + len(variables):
        raise refuse("gives one name to two of its classes or variables")
    for words in inputs:
        line = " ".join(["Input", *words])[:80]
        if len(words) != 2 + len(variables) or None in map(parse_number, words[2:]):
            raise refuse(f"has {line!r}, not an ID, a class and {len(variables)} number(s)")
        if words[1] not in classes:
            raise refuse(f"has {line!r}, whose class is not one of {classes[:20]}")
    if unused := set(classes) - {words[1] for words in inputs}:
        raise refuse(f"has no subject in the class {min(unused)!r}")
    subjects, membership, *cells = map(list, zip(*inputs, strict=True))
    columns = [
        parse_column(c, f"{name} in {where}") for name, c in zip(variables, cells, strict=True)
    ]

    def is_set(flag: str) -> bool:
        return tags.get(flag, [[]])[-1][:1] == ["1"]

    method = [word.lower() for words in tags.get("designmatfile", []) for word in words[1:2]]
    return GroupDescriptor(
        classes,
        variables,
        subjects,
        membership,
        np.reshape(columns, (len(variables), len(inputs))).T,
        "doss" in (*tags, *method),
        is_set("demeanflag"),
        is_set("rescaleflag"),
    )
