"""Whether an argument is on a surface, and which hemisphere its path names."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nibabel.cifti2.cifti2 import Cifti2Image
from nibabel.gifti.gifti import GiftiImage

from ..._errors import InputError
from ..._spaces.geometry import HEMISPHERES
from ..formats.cifti import is_cifti
from ..formats.freesurfer import fitted_surface

_SURFACE_NAME = re.compile(r"\.(gii(\.gz|\.dset)?|annot|label)$")
_SELECTOR = re.compile(r"""['"]?\[[^\[\]]+\]['"]?$""")
_TO_RIGHT = {"lh": "rh", "L": "R", "left": "right", "Left": "Right", "LH": "RH", "LEFT": "RIGHT"}
_OTHER_WORD = _TO_RIGHT | {right: left for left, right in _TO_RIGHT.items()}
_WORD = re.compile(
    rf"(?<![A-Za-z0-9])(?<!contrast-)(?<!task-)({'|'.join(_OTHER_WORD)})(?![A-Za-z0-9])"
)
# FS-FAST's group results lie four folders below the one that names their hemisphere.
_FOLDERS = 4
# How much a word says, the most first. "left" and "LH" may as well name a hand or a contrast.
_ENTITY, _SHORT, _FOLDER, _LETTER, _LONG, _LONG_FOLDER, _DOUBTFUL = range(7)


class _Word(NamedTuple):
    rank: int
    depth: int  # 0 in the file's name, 1 in its folder's, and so on
    match: re.Match[str]

    @property
    def side(self) -> str:
        return HEMISPHERES[self.match[0] not in _TO_RIGHT]


def is_surface_name(path: Path) -> bool:
    """Whether a file's name, or a CIFTI file's header, shows that it is on a surface."""
    name = _SELECTOR.sub("", path.name)
    return bool(_SURFACE_NAME.search(name)) or is_cifti(path.parent / name)


def is_surface(source: Any) -> bool:
    """Whether an argument, or the first of a list, holds values on a surface."""
    if isinstance(source, list | tuple):
        return bool(source) and is_surface(source[0])
    if isinstance(source, str | os.PathLike):
        return is_surface_name(Path(source).expanduser())
    sided = isinstance(source, Mapping) and bool(set(source) & set(HEMISPHERES))
    return sided or isinstance(source, GiftiImage | Cifti2Image) or hasattr(source, "mesh")


def no_mesh(label: str) -> InputError:
    """Return the error for a map on a surface that came without its mesh."""
    return InputError(
        f"The {label} is on a surface, but does not hold the mesh. Give mesh (--mesh): each "
        "hemisphere's white, mid-thickness or pial surface, or 'fsaverage5'."
    )


def by_side(source: Any, role: str) -> Mapping[str, Any] | None:
    """Return the entries of a dict by hemisphere, or of a Nilearn object that wraps one."""
    parts = getattr(source, "parts", None)
    parts = parts if isinstance(parts, Mapping) else source
    if not isinstance(parts, Mapping):
        return None
    if not parts or set(parts) - set(HEMISPHERES):
        raise InputError(
            f"The {role} must have the keys 'left', 'right' or both, but has {list(parts)}."
        )
    return parts


def sides_of_pair(first: str | None, second: str | None) -> tuple[str, str] | None:
    """Return the sides of two hemispheres, if that of either one is known."""
    left_first = first == "left" or second == "right"
    sides = HEMISPHERES if left_first else HEMISPHERES[::-1]
    return (first or sides[0], second or sides[1]) if first or second else None


def by_order(role: str) -> str:
    """Return the warning for two hemispheres that only their order tells apart."""
    return (
        f"Nothing says which hemisphere of the {role} is which, so the first was taken as the left "
        "one. If they are swapped, so are the results. Name the files lh.* and rh.*, or give "
        "{'left': ..., 'right': ...}."
    )


def _plain(path: Path) -> Path:
    """Return a path without "..", as the folders that it steps out of say nothing of the file."""
    return Path(os.path.normpath(path))


def _rank(match: re.Match[str], depth: int) -> int:
    word, before = match[0], match.string[: match.start()]
    if before.endswith(("hemi-", "hemi_")):
        return _FOLDER if depth else _ENTITY
    if word in ("lh", "rh"):
        return _FOLDER if depth else _SHORT
    if depth:
        rest = match.string.replace(word, "", 1)
        is_plain = re.fullmatch(r"(?i)[\W_]*(hemi(sphere)?|cortex|surface\w*)?[\W_]*", rest)
        return _LONG_FOLDER if is_plain and (rest or depth <= 2) else _DOUBTFUL
    if len(word) == 1:
        return _SHORT if before.endswith((".", "-")) else _LETTER
    return _DOUBTFUL if len(word) == 2 else _LONG


def _words(path: Path) -> Iterator[_Word]:
    for depth, name in enumerate(path.parts[::-1][: _FOLDERS + 1]):
        yield from (_Word(_rank(match, depth), depth, match) for match in _WORD.finditer(name))


def _swapped(path: Path, words: list[_Word]) -> Path:
    parts = list(path.parts)
    for word in sorted(words, key=lambda word: -word.match.start()):
        name, (start, end) = parts[-1 - word.depth], word.match.span()
        parts[-1 - word.depth] = name[:start] + _OTHER_WORD[word.match[0]] + name[end:]
    return Path(*parts)


def _side_word(path: Path) -> _Word | None:
    """Return the word that says most, unless its equals contradict it."""
    # A doubtful word counts only if the other hemisphere's file is there too.
    words = [w for w in _words(path) if w.rank < _DOUBTFUL or _swapped(path, [w]).is_file()]
    best = min(words, key=lambda word: word[:2], default=None)
    return best if best and all(w.side == best.side for w in words if w[:2] == best[:2]) else None


def side_in_path(path: Path) -> str | None:
    """Return the hemisphere that a path such as ``x_L.gii`` or ``rh.age/slope/z.mgh`` gives."""
    word = _side_word(path := _plain(path))
    if word is None or word.rank > _SHORT:
        for folder in path.parents[:2]:
            if fitted := fitted_surface(folder):
                return HEMISPHERES[fitted[1] == "rh"]
    return word.side if word else None


def check_given_side(given: str, own: str | None, path: Path | None, role: str) -> str:
    """Raise if a dict's key contradicts a file's header or name, and return any lesser doubt.

    `path` is that of the file, if it is the path that gave its `own` side.
    """
    if own not in HEMISPHERES or own == given:
        return ""
    word = _side_word(Path(path.name)) if path else None
    # These words in a file's own name are seldom anything but its side.
    if path is None or (word and word.rank in (_ENTITY, _SHORT, _LONG)):
        raise InputError(
            f"The {role} given as {given!r} is the {own} hemisphere, by its name or header. Check "
            "that the two are not swapped."
        )
    return (
        f"The {role} given as {given!r} was taken as that, but its path {str(path)!r} suggests the "
        f"{own} hemisphere. Check that the two are not swapped."
    )


def split_side(name: str) -> tuple[str, str, str]:
    """Return what marks the side before a file's stem, its name without that, and any mark after.

    So ``lh.zstat1.gii`` gives ("lh.", "zstat1.gii", "").
    """
    match = re.fullmatch(r"((?:[lr]h|[LR])[._])?([^.]*?)([._](?:[lr]h|[LR]))?(\..*)", name)
    return (match[1] or "", match[2] + match[4], match[3] or "") if match else ("", name, "")


def other_side(path: Path) -> Path | None:
    """Return the path that the other hemisphere's file has, or would have."""
    if (best := _side_word(path := _plain(path))) is None:
        return None
    # The side may be named again, as in lh.age/lh.z.mgh.
    alike = [w for w in _words(path) if w.side == best.side and w.rank <= max(best.rank, _FOLDER)]
    agreeing = [word for word in _words(path) if word.side == best.side]
    paths = [_swapped(path, words) for words in ([best], alike, agreeing)]
    return next((other for other in paths if other.is_file()), paths[0])


def with_other_side(path: Path) -> list[Path]:
    """Return a file, and that of the other hemisphere if it lies beside it."""
    other = other_side(path)
    return [path, other] if other and other.is_file() else [path]
