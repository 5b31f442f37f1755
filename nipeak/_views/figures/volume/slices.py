"""Slices for the report: pictures from Pillow, to which the page adds lines and words."""

import io
from typing import Any, NamedTuple

import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import NDArray
from PIL import Image

from ...._core.arrays import Floats
from ...coordinates import world_box
from ...text.numbers import number, place_digits
from .. import palette
from .anatomy import WorldGrid, in_plane
from .outlines import section
from .scene import VolumeScene

#: The side of a close-up, and the height of a row of slices, in pixels.
PIXELS = 120
_SLICES = 7


class Panel(NamedTuple):
    """A JPEG with its size in pixels, its caption, and an SVG path to draw over it."""

    picture: bytes
    width: int
    height: int
    caption: str
    path: str = ""


class CloseUp(NamedTuple):
    """Three sections through a peak, and a scale bar's length in mm and in pixels."""

    panels: list[Panel]
    bar_mm: float
    bar_pixels: float
    outlined: bool


def encode(pixels: NDArray[Any], kind: str = "jpeg") -> bytes:
    """Return (rows, columns) grey levels or (rows, columns, 3) colours as an image file."""
    stream = io.BytesIO()
    image = Image.fromarray(np.ascontiguousarray(pixels, dtype=np.uint8))
    image.save(stream, kind, **({"quality": 85, "subsampling": 0} if kind == "jpeg" else {}))
    return stream.getvalue()


def close_up(scene: VolumeScene, row: int) -> CloseUp:
    """Cut through a peak along each axis, far enough around it to show all of its region."""
    record = scene.record
    peak, affine = record.peak_points()[row], record.grid.affine
    region = record.region_points(row) if row in scene.outlined else np.empty((0, 3))
    reach = max(1.2 * np.abs(region - peak).max(initial=0), 7 * voxel_sizes(affine).min())
    scale, panels = PIXELS / (2 * reach), []
    for normal in range(3):
        plane = in_plane(normal)
        view = _View.at(normal, peak[normal], peak[plane] - reach, peak[plane] + reach)
        values = view.read(scene.values, affine)
        tint = palette.colors(values, palette.ON_ANATOMY, *scene.color_range)
        curves = (
            (curve[::2] - peak[plane]) * [scale, -scale] + PIXELS / 2
            for curve in (section(record, row, normal, peak[normal]) if len(region) else [])
        )
        path = "".join(
            "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in c.tolist()) + "Z" for c in curves
        )
        panels.append(_panel(scene, view, tint, 0.8)._replace(path=path))
    decade = 10 ** np.floor(np.log10(0.75 * reach))
    bar = max(length for length in decade * np.array([1, 2, 5]) if length <= 0.751 * reach)
    return CloseUp(panels, bar, bar * scale, len(region) > 0)


def axial_row(
    scene: VolumeScene,
    volume: NDArray[Any],
    ramp: palette.Ramp,
    low: float,
    high: float,
    opacity: float,
) -> list[Panel]:
    """Return axial slices through the whole mask, tinted wherever `volume` is not zero."""
    grid = scene.record.grid
    first, last = world_box(grid.image_mask, grid.affine)
    margin = 0.07 * (last - first).max()
    panels = []
    for cut in np.unique(np.linspace(first[2], last[2], 2 * _SLICES + 1)[1::2]):
        middle, half = (first + last)[:2] / 2, (last - first)[:2] / 2 + margin
        half = np.maximum(half, half.max() / 2)
        view = _View.at(2, cut, middle - half, middle + half)
        values = view.read(volume, grid.affine)
        shades = palette.shade(ramp, (values - low) / (high - low)) / 255
        panels.append(_panel(scene, view, np.dstack([shades, values != 0]), opacity))
    return panels


class _View(NamedTuple):
    """The pixels of a slice, as a lattice that is one point thick along `normal`."""

    pixels: WorldGrid
    normal: int

    @classmethod
    def at(cls, normal: int, cut: float, low: Floats, high: Floats) -> "_View":
        step = (high - low)[1] / PIXELS
        shape = [round((high - low)[0] / step), PIXELS]
        shape.insert(normal, 1)
        origin = np.insert(low + step / 2, normal, cut)
        return cls(WorldGrid(origin, np.full(3, step), tuple(shape)), normal)

    def read(self, volume: NDArray[Any], affine: Floats, order: int = 0) -> NDArray[Any]:
        """Return a volume's value at each pixel, with the top row first."""
        return self.pixels.resample(volume, affine, order).squeeze(self.normal).T[::-1]


def _panel(scene: VolumeScene, view: _View, tint: Floats, opacity: float) -> Panel:
    grey = view.read(scene.anatomy.grey, scene.anatomy.affine, order=1)[..., None]
    alpha = opacity * tint[..., 3:]
    picture = encode((1 - alpha) * grey + alpha * 255 * tint[..., :3])
    cut = number(view.pixels.origin[view.normal], place_digits(scene.record))
    return Panel(picture, grey.shape[1], PIXELS, f"{'xyz'[view.normal]} = {cut}")
