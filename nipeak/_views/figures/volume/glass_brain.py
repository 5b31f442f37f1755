"""The glass brain of the report and the commands, drawn with Matplotlib alone.

Importing Nilearn's plotting takes longer than a whole analysis, and its glass brain knows
only the human template.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy import ndimage

from ...._core.arrays import Floats, bounding_box
from ...._record import Record
from ...assets import mni_template
from ...text.numbers import number
from .. import palette
from .anatomy import WorldGrid, in_plane, voxel_lattice
from .numbering import draw_as_paths
from .outlines import trace
from .overlay import draw_overlay, legend_handles
from .scene import VolumeScene

#: In inches: a journal's full width, and what is kept free around and between the views.
_WIDTH, _TALLEST, _GAP, _BAR, _KEY, _TITLE = 7.2, 3.0, 0.1, 0.62, 0.3, 0.28
_FONT_SIZE = 7.5
_SIDES = (("P", "A"), ("L", "R"), ("L", "R"))


class Sketch(NamedTuple):
    """A brain seen along one axis: its outline, and lines that suggest its folds."""

    outline: list[Floats]
    folds: list[Floats]


@cache
def _template_sketch(normal: int) -> Sketch:
    volume, affine = mni_template()
    box = bounding_box(volume[::2, ::2, ::2] > 0)
    corner = np.array([2 * side.start for side in box])
    volume = volume[tuple(slice(2 * side.start, 2 * side.stop) for side in box)]
    origin, step = (affine[:3, 3] + corner)[in_plane(normal)], np.ones(2)
    # Seen from the right, the back and the top, a sulcus is deeper than its surroundings.
    count = volume.shape[normal]
    nearness = np.arange(1, count + 1, dtype=np.uint8)[:: -1 if normal == 1 else 1]
    nearest = ((volume > 150) * np.expand_dims(nearness, in_plane(normal))).max(axis=normal)
    seen, depth = ndimage.binary_fill_holes(nearest), np.where(nearest, float(count) - nearest, 0)
    around = ndimage.gaussian_filter(depth, 4) / np.maximum(
        ndimage.gaussian_filter(seen * 1.0, 4), 1e-3
    )
    sulci = ndimage.gaussian_filter(np.clip(depth - around, -3, 3), 1.0) > 0.8
    labels = ndimage.label(sulci & ndimage.binary_erosion(seen, iterations=4))[0]
    folds = (labels > 0) & (np.bincount(labels.ravel())[labels] > 25)
    outline, lines = (
        [
            ndimage.gaussian_filter1d(c, 3, axis=0, mode="wrap")[[*range(0, len(c), 2), 0]]
            for c in curves
        ]
        for curves in (trace(seen, origin, step), trace(folds, origin, step))
    )
    return Sketch(outline, lines)


def mask_outline(record: Record, normal: int) -> list[Floats]:
    """Return the curves around the mask's projection along a world axis."""
    lattice, plane = voxel_lattice(record), in_plane(normal)
    mask = lattice.resample(record.grid.image_mask.astype(np.uint8), record.grid.affine)
    return trace(mask.max(axis=normal) > 0, lattice.origin[plane], lattice.step[plane])


def color_scale(record: Record, ramps: tuple[palette.Ramp, palette.Ramp]) -> ScalarMappable:
    """Return the map's colours from its lowest value shown to its highest."""
    low, high = palette.color_range(record)
    start = -high if record.settings.two_sided else low
    shades = palette.colors(np.linspace(start, high, 256), ramps, low, high)
    return ScalarMappable(Normalize(start, high), ListedColormap(shades))


def glass_brain(scene: VolumeScene, keys: Sequence[Line2D] = ()) -> Figure:
    """Draw the map's highest values along each axis, at one scale, under the overlay.

    The figure's first three axes are the views, in world mm. `keys` are added to its legend.
    """
    record, title = scene.record, scene.options.title
    lattice = voxel_lattice(record)
    values = lattice.resample(scene.values, record.grid.affine)
    sketches = [
        _template_sketch(normal) if scene.on_mni else Sketch(mask_outline(record, normal), [])
        for normal in range(3)
    ]
    low, high = _limits(lattice, sketches)
    extent = high - low
    scale = min(
        (_WIDTH - _BAR - 4 * _GAP) / (extent[1] + 2 * extent[0]), _TALLEST / extent[1:].max()
    )
    tallest = max(scale * extent[1:].max(), 1.2)
    height = tallest + _KEY + (_TITLE if title else _GAP / 2)
    figure = Figure(figsize=(_WIDTH, height))

    def add_axes(left: float, width: float, tall: float) -> Axes:
        bottom = _KEY + (tallest - tall) / 2
        return figure.add_axes((left / _WIDTH, bottom / height, width / _WIDTH, tall / height))

    gap = (_WIDTH - _BAR - scale * (extent[1] + 2 * extent[0])) / 4
    left = gap
    for normal, sketch in enumerate(sketches):
        across, up = in_plane(normal)
        axes = add_axes(left, scale * extent[across], scale * extent[up])
        left += scale * extent[across] + gap
        _draw_view(scene, axes, normal, lattice, values, sketch)
        axes.axis((low[across], high[across], low[up], high[up]))
        draw_overlay(scene, axes, normal, draw_numbers=draw_as_paths)

    _color_bar(record, add_axes(_WIDTH - _BAR + 0.05, 0.09, 0.75 * tallest))
    if handles := [*legend_handles(scene), *keys]:
        figure.legend(
            handles=handles,
            loc="lower center",
            ncols=len(handles),
            frameon=False,
            fontsize=_FONT_SIZE - (len(handles) > 4),
            handletextpad=0.4,
            columnspacing=1.2,
        )
    if title:
        figure.text(0.015, 1 - 0.08 / height, title, va="top", fontsize=10, parse_math=False)
    return figure


def _limits(lattice: WorldGrid, sketches: list[Sketch]) -> tuple[Floats, Floats]:
    """Return the corners of a box that holds the mask and the outlines."""
    low, high = lattice.origin.copy(), lattice.origin + lattice.step * np.subtract(lattice.shape, 1)
    for normal, sketch in enumerate(sketches):
        points, plane = np.vstack(sketch.outline), in_plane(normal)
        low[plane] = np.minimum(low[plane], points.min(axis=0))
        high[plane] = np.maximum(high[plane], points.max(axis=0))
    margin = 0.015 * (high - low).max()
    return low - margin, high + margin


def _draw_view(
    scene: VolumeScene, axes: Axes, normal: int, lattice: WorldGrid, values: Floats, sketch: Sketch
) -> None:
    highest, lowest, plane = values.max(axis=normal), values.min(axis=normal), in_plane(normal)
    extremes = np.where(highest >= -lowest, highest, lowest)
    first = (lattice.origin - lattice.step / 2)[plane]
    last = first + lattice.step[plane] * extremes.shape
    shades = palette.colors(extremes.T, palette.ON_WHITE, *scene.color_range)
    axes.imshow(
        np.rint(shades * 255).astype(np.uint8),
        origin="lower",
        extent=(first[0], last[0], first[1], last[1]),
        interpolation="none",
        aspect="auto",
    )
    axes.add_collection(LineCollection(sketch.folds, colors="0.3", alpha=0.3, linewidths=0.35))
    axes.add_collection(LineCollection(sketch.outline, colors="0.45", linewidths=0.7))
    axes.set_axis_off()
    axes.set_title("", y=1)  # a fixed place saves measuring the axes for it
    for x, align, side in zip((0.03, 0.97), ("left", "right"), _SIDES[normal], strict=True):
        axes.text(
            x,
            1,
            side,
            transform=axes.transAxes,
            ha=align,
            va="top",
            fontsize=_FONT_SIZE,
            color="0.3",
        )


def _color_bar(record: Record, axes: Axes) -> None:
    low, high = palette.color_range(record)
    ticks = [-high, -low, low, high] if record.settings.two_sided else [low, (low + high) / 2, high]
    bar = axes.figure.colorbar(color_scale(record, palette.ON_WHITE), cax=axes)
    bar.set_ticks(ticks, labels=[number(tick, 1) for tick in ticks], fontsize=_FONT_SIZE)
    axes.tick_params(length=2, width=0.5, pad=2)
    axes.spines["outline"].set_linewidth(0.5)
    axes.text(
        0, 1.04, f"voxel {record.stat}", transform=axes.transAxes, fontsize=_FONT_SIZE, va="bottom"
    )
