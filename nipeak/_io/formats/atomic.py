"""Write a file, or a set of files, whole or not at all.

While a set is being replaced, its earlier files also stand in a hidden backup folder,
which appears and disappears in one rename. If a process is killed in between, readers
use the backup, and the next write restores it first.
"""

import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ..._errors import InputError

_ADDED = "added.json"


def check_folder(folder: Path) -> None:
    """Raise unless `folder` is, or can be made, a folder that can be written to."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path)
    )
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        problem = "cannot be written to" if existing.is_dir() else "is not a folder"
        raise InputError(
            f"Cannot write in {str(folder)!r}: {str(existing)!r} {problem}. Choose another folder."
        )


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Name `path` in an error, rather than nothing or the hidden file that stands in for it."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise OSError(f"Cannot write {str(path)!r}: {error}") from error
        raise OSError(error.errno, f"{error.strerror}, so cannot write", str(path)) from error


def _hidden_in(folder: Path) -> Path:
    return folder / f".nipeak-{secrets.token_hex(6)}"


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as stream:
        stream.write(content)
        stream.flush()
        os.fsync(stream.fileno())


def write_file(path: Path, content: bytes) -> None:
    """Replace one file in a single step."""
    check_folder(path.parent)
    partial = _hidden_in(path.parent)
    with _writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            _write(partial, content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def backup_folder(folder: Path, tag: str) -> Path:
    """Return where the earlier files of the set `tag` stand during a write."""
    return folder / f".{tag}nipeak-backup"


def write_files(
    folder: Path, files: Mapping[str, bytes], obsolete: Collection[str], tag: str
) -> None:
    """Write `files` and remove `obsolete` ones, as one step. `tag` names the set."""
    is_new = not folder.exists()
    staging = _hidden_in(folder.parent) if is_new else folder / f".{tag}nipeak-staging"
    shutil.rmtree(staging, ignore_errors=True)
    try:
        with _writing(folder):
            staging.mkdir(parents=True)
        for name, content in files.items():
            with _writing(folder / name):
                _write(staging / name, content)
        if is_new:
            with _writing(folder):
                staging.rename(folder)
        else:
            _swap(folder, staging, list(files), obsolete, tag)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def _swap(
    folder: Path, staging: Path, names: list[str], obsolete: Collection[str], tag: str
) -> None:
    restore(folder, tag)
    earlier, backup = staging / "earlier", backup_folder(folder, tag)
    earlier.mkdir()
    for name in {*names, *obsolete}:
        if (folder / name).exists():
            with _writing(folder / name):
                shutil.copy2(folder / name, earlier / name)
    added = [name for name in names if not (folder / name).exists()]
    with _writing(folder):
        _write(earlier / _ADDED, json.dumps(added).encode())
    try:
        earlier.rename(backup)
        for name in names:
            with _writing(folder / name):
                (staging / name).replace(folder / name)
        for name in set(obsolete) - set(names):
            (folder / name).unlink(missing_ok=True)
        backup.rename(earlier)
    except BaseException:
        with suppress(OSError):  # the backup then stays, for readers and the next write
            restore(folder, tag)
        raise


def restore(folder: Path, tag: str) -> None:
    """Undo an interrupted write, if there was one."""
    backup = backup_folder(folder, tag)
    if not backup.is_dir():
        return
    for name in json.loads((backup / _ADDED).read_bytes()):
        (folder / Path(name).name).unlink(missing_ok=True)
    for path in backup.iterdir():
        if path.name != _ADDED:
            shutil.copy2(path, folder / path.name)
    shutil.rmtree(backup.rename(_hidden_in(folder)))
