"""The largest inputs that are read, and the checks that hold a header to them and to its file.

A damaged header can claim any size, and nibabel sets the memory aside before it finds out.
Each check raises a `ValueError`, which `files.reading` turns into the user's message.
"""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from nibabel.openers import ImageOpener

#: A whole brain at 0.5 mm has 58 million voxels.
MAX_VOXELS = 250_000_000
#: FreeSurfer's finest template has 163,842 vertices in a hemisphere.
MAX_VERTICES = 5_000_000
#: The most volumes, or maps on a surface, in one file.
MAX_MAPS = 100_000
#: The most values in a surface file, which is read whole. An hour of HCP data has 438 million.
MAX_VALUES = 1_000_000_000
#: Less than this is simply read, since a false claim of it costs little.
SMALL_BYTES = 2**25


def check_claim(count: int, what: str, limit: int) -> None:
    """Raise if a file claims more of something than is read."""
    if not 0 <= count <= limit:
        raise ValueError(f"it claims {count:,} {what}, and the limit is {limit:,}")


def check_surface_size(vertices: int, maps: int = 1) -> None:
    """Raise if a surface file claims too much."""
    check_claim(vertices, "vertices", MAX_VERTICES)
    check_claim(maps, "maps", MAX_MAPS)
    check_claim(vertices * maps, "values", MAX_VALUES)


def check_holds(path: Path, size: int) -> None:
    """Raise if a file has fewer than `size` bytes, once any compression is undone."""
    held = path.stat().st_size
    if size > held and path.suffix.lower() in (".gz", ".mgz", ".bz2", ".zst"):
        if size <= SMALL_BYTES:
            return
        with ImageOpener(str(path)) as stream:
            held = stream.seek(size)  # this stops at the end, and keeps nothing in memory
    if size > held:
        raise ValueError(f"its header claims {size:,} bytes, but it holds {held:,}")


def check_array_in(path: Path, proxy: Any, shape: Iterable[int]) -> None:
    """Raise if a file is too short for this much of the array that a nibabel proxy stands for."""
    check_holds(path, int(proxy.offset) + math.prod(map(int, shape)) * proxy.dtype.itemsize)
