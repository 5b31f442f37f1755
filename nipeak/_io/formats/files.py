"""What every reader needs: plain errors for damaged files, checksums and short names."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._errors import InputError


@contextmanager
def reading(what: str, remedy: str) -> Iterator[None]:
    """Turn whatever another library raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split())[:200]  # no colours
        cause = cause or type(error).__name__
        raise InputError(f"Cannot read {what} ({cause}). {remedy}") from error


def check_exists(path: Path, role: str) -> None:
    """Raise unless `path` is a file. `role` is what messages call it, such as "mask"."""
    with reading(f"the {role} {str(path)!r}", "Check the path of the file."):
        is_file = path.is_file()
    if not is_file:
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"The {role} {str(path)!r} {problem}. Check the path of the file.")


def file_checksum(path: Path) -> str:
    """Return a file's SHA-256."""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def array_checksum(array: NDArray[Any]) -> str:
    """Return the SHA-256 of an array's values in their own type, first axis fastest."""
    return hashlib.sha256(np.ascontiguousarray(array.T).data).hexdigest()


def input_record(role: str, name: str, checksum: str) -> dict[str, str]:
    """Return what a result keeps of one of its inputs."""
    return {"role": role, "name": name, "sha256": checksum}


def distinct_names(paths: Sequence[Path]) -> list[str]:
    """Return as much of the end of each path as tells it from the others."""
    depth = 1
    while len({path.parts[-depth:] for path in paths}) < len(set(paths)):
        depth += 1
    return ["/".join(path.parts[-depth:]) for path in paths]


def recorded_file(text: str, folder: Path) -> Path | None:
    """Return the file at a path that a program recorded, or else the one so named in `folder`."""
    for path in (folder / text, folder / PureWindowsPath(text).name):
        with suppress(OSError):  # it may be out of bounds to this user, or no path at all
            if path.is_file():
                return path
    return None
