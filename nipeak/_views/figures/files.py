"""Figures as files in memory."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..._io.formats.atomic import write_file

_DPI = 240


def encode(figure: Figure, kind: str) -> bytes:
    """Return a figure as a file, with text that can be edited if the format allows."""
    if kind == "png":
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        with rc_context({"text.hinting": "no_hinting"}):  # slow, and of no use at this resolution
            canvas.draw()  # type: ignore[no-untyped-call]
        return _png(np.asarray(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]
    with rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "savefig.bbox": None}):
        figure.savefig(stream := io.BytesIO(), format=kind, dpi=_DPI)
    return stream.getvalue()


def _png(pixels: NDArray[np.uint8]) -> bytes:
    """Return (rows, columns, RGBA) pixels as a PNG with no filter on its rows.

    Pillow tries every filter on each row, which for line art takes three times as long, and gives
    a larger file.
    """
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each starts with its filter, 0
    per_metre = round(_DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", width, height, 8, 6, 0, 0, 0),
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 1),
        b"IEND",
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


@contextmanager
def figure_for(output_file: str | os.PathLike[str] | None) -> Iterator[Figure]:
    """Yield a figure to draw on, which then goes to the file, or without one is pyplot's."""
    if output_file is None:
        from matplotlib import pyplot

        yield pyplot.figure()
    else:
        yield (figure := Figure())
        write_figure(figure, output_file)


def write_figure(figure: Figure, output_file: str | os.PathLike[str] | None) -> None:
    """Write a figure, if a file is named, in the format of that name's extension."""
    if output_file is not None:
        path = Path(output_file).expanduser()
        figure.savefig(stream := io.BytesIO(), format=path.suffix[1:] or "png", dpi=_DPI)
        write_file(path, stream.getvalue())
