"""Match the rows of a table to subject maps, by the IDs in their file names."""

import re
from collections.abc import Sequence
from pathlib import Path

from ..._errors import Cautions, InputError
from .design import Table

_LABEL = re.compile(r"(?i)(?<![a-z0-9])(?:sub-([a-z0-9]+)|sub(?:j|ject)?[-_]?([0-9]+)(?![a-z0-9]))")
# A number, and the word before it if that speaks of a person.
_NUMBER = re.compile(
    r"(?i)((?:(?<![a-z])(?:s|p|pp|id)|sub|subj|subject|participant)[-_]?)?([0-9]+)"
)


def subject_label(path: Path) -> str | None:
    """Return the subject that a file's name, or else its nearest folder's, speaks of."""
    for part in reversed(path.parts):
        if match := _LABEL.search(part):
            return id_key(match[1] or match[2])
    return None


def id_key(name: str) -> str:
    """Return what "sub-07", "Subj7", "07" and "7.0" have in common."""
    name = re.sub(r"^(sub-|sub(j|ject)?[-_ ]?(?=[0-9]))", "", name.strip().casefold())
    return re.sub(r"^0*([0-9]+)(\.0)?$", r"\1", name)


def match_rows(table: Table, paths: Sequence[Path], cautions: Cautions) -> list[int] | None:
    """Return the row of each file; None if the names do not say, so that the order must."""
    ids, where = table.ids or [], table.where
    keys = [id_key(name) for name in ids]
    found = labels = [subject_label(path) for path in paths]
    if not set(found) & set(keys):
        found = written_ids(ids, paths)
    labelled = all(labels) and len(set(labels)) > 1
    if not any(found):
        both_bids = labelled and all(name.lower().startswith("sub") for name in ids)
        found = labels if both_bids else _numbered_ids(keys, paths, where, cautions)
    if not any(found):
        if labelled:
            cautions.warn(
                f"The rows of {where} were paired with the maps by order, since its IDs (such as "
                f"{ids[0]}) are not the subjects in the file names. Check the order."
            )
        return None
    if len(set(keys)) < len(keys) and (rows := _by_condition(table, keys, found, paths)):
        return rows
    if found == keys:
        return list(range(len(keys)))
    if unknown := [path.name for path, key in zip(paths, found, strict=True) if key not in keys]:
        raise InputError(
            f"The IDs in {where} conflict with the maps: {len(unknown)} of them have no row, such "
            f"as {unknown[0]!r}. The IDs start {', '.join(ids[:3])}. Add the rows or leave those "
            "maps out; to pair rows and maps by order, remove the ID column."
        )
    if repeated := [
        name for name, key in zip(ids, keys, strict=True) if keys.count(key) > 1 and key in found
    ]:
        raise InputError(
            f"{repeated[0]} has several rows in {where}, and the maps are not in the rows' order, "
            "so they cannot be paired. Give one row for each map, in the same order."
        )
    return [keys.index(str(key)) for key in found]


def _by_condition(
    table: Table, keys: list[str], found: list[str | None], paths: Sequence[Path]
) -> list[int] | None:
    """Return the row of each file, if the paths spell what tells a subject's rows apart."""
    for name, column in zip(table.names, table.columns, strict=True):
        for cells in (column, [f"{name[:3]}-{cell}" for cell in column]):  # as in ses-1, run-2
            known = {
                pair: row for row, pair in enumerate(zip(keys, map(id_key, cells), strict=True))
            }
            if len(known) == len(keys):
                pairs = zip(found, written_ids(cells, paths), strict=True)
                rows = [known.get((key or "", level or ""), -1) for key, level in pairs]
                if -1 not in rows and len(set(rows)) == len(rows):
                    return rows
    return None


def written_ids(ids: Sequence[str], paths: Sequence[Path]) -> list[str | None]:
    """Return the ID, such as "P07", that each path spells out, nearest its end."""
    # A bare number is too easily something else, as in con_0001.
    telling = sorted({name for name in ids if re.search(r"[^\W\d]", name)}, key=len, reverse=True)
    if not telling:
        return [None] * len(paths)
    pattern = re.compile(rf"(?i)(?<![a-z0-9])({'|'.join(map(re.escape, telling))})(?![a-z0-9])")
    matches = [pattern.findall(path.as_posix()) for path in paths]
    found = [id_key(names[-1]) if names else None for names in matches]
    return found if len(set(found)) > 1 else [None] * len(paths)


def _numbered_ids(
    keys: list[str], paths: Sequence[Path], where: str, cautions: Cautions
) -> list[str | None]:
    """Return the ID of each path, if one of the numbers in the paths holds those of the IDs.

    Files that are merely counted off, as con_0001, con_0002 and so on, may follow the rows.
    """
    wanted = [int(digits) if (digits := re.sub(r"\D", "", key)[:99]) else -1 for key in keys]
    named = dict(zip(wanted, keys, strict=True))
    if len(named) < len(set(keys)):
        return [None] * len(paths)
    fitting, doubtful = set(), False
    for place in zip(*(_NUMBER.findall(str(path))[::-1] for path in paths), strict=False):
        numbers = [int(number) for _, number in place]
        if numbers == wanted:
            return list(keys)
        same = sorted(numbers) == sorted(wanted)
        counted = numbers[0] < 2 and numbers == list(range(numbers[0], numbers[0] + len(paths)))
        if counted and not all(word for word, _ in place):
            doubtful |= same
        elif same or 2 * len(named.keys() & numbers) > len(set(numbers)) == len(paths):
            fitting.add(tuple(numbers))
    if len(fitting) == 1:
        return [named.get(number) for number in fitting.pop()]
    if fitting or doubtful:
        cautions.warn(
            f"The rows of {where} were paired with the maps by order, but the numbers in the file "
            "names run in another order than its IDs. Check the order, or name the files sub-<ID>."
        )
    return [None] * len(paths)
