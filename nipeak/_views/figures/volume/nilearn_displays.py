"""The map on Nilearn's glass brain or slices, and the overlay on any of its displays."""

import warnings
from typing import Any, Literal

import numpy as np
from matplotlib import pyplot
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from nibabel.affines import voxel_sizes
from nilearn import plotting
from nilearn.plotting.displays import GlassBrainAxes

from ...._core.arrays import Floats
from ...._errors import InputError
from ...._spaces.geometry import make_image
from ...text.numbers import place_digits
from .. import palette
from .anatomy import check_volume
from .glass_brain import mask_outline
from .overlay import draw_overlay, legend_handles
from .scene import VolumeScene

_NORMALS = {"x": 0, "l": 0, "r": 0, "y": 1, "z": 2}
_PANELS = {"ortho": 3} | {
    mode: len(mode) for mode in ("xz", "yx", "yz", "lr", "lzr", "lyr", "lzry", "lyrz")
}


def plot_brain(
    scene: VolumeScene,
    kind: Literal["glass", "slices"],
    max_labels: int | None,
    given: dict[str, Any],
) -> Any:
    """Call Nilearn's plotting function, with defaults that suit the overlay and the space."""
    check_volume(scene.record)
    record, options = scene.record, {**_defaults(scene, kind, given), **given}
    output_file, title = options.pop("output_file", None), options.pop("title", None)
    views = _PANELS.get(options.get("display_mode", "ortho"))
    own_figure = options.get("figure") is None and options.get("axes") is None
    if views and own_figure:
        # Nilearn's default size is too small for regions of a few mm.
        options["figure"] = pyplot.figure(figsize=(3.6 * views + 0.8, 4.6))
        if kind == "glass":
            options["axes"] = (0, 0.07, 1, 0.91)  # above the legend
    annotate = options.pop("annotate", True)

    plot = plotting.plot_glass_brain if kind == "glass" else plotting.plot_stat_map
    with warnings.catch_warnings():
        # A map with nothing above the threshold, or of one slice, is an ordinary result here.
        warnings.filterwarnings(
            "ignore",
            "empty mask|.*[Aa]ll voxels were masked|.*given float value must not exceed|Could "
            "not determine cut coords|Attempting to set identical",
        )
        image = make_image(palette.shown_values(record), record.grid.affine)
        display = plot(image, annotate=False, **options)
    figure, ink = display.frame_axes.figure, "white" if display.black_bg else "black"
    if options["colorbar"]:
        _label_color_bar(figure.axes[-1], f"voxel {record.stat}", ink)
    if kind == "glass" and not scene.on_mni:
        _replace_brain(scene, display)
    if annotate:
        display.annotate(decimals=place_digits(record))
    if title:
        paper = "black" if display.black_bg else "white"
        display.title(str(title), size=13, color=ink, bgcolor=paper, parse_math=False)
    add_overlay(scene, display, None, max_labels)
    if kind == "glass" and own_figure and (views or 0) > 1 and not display.black_bg:
        handles = legend_handles(scene)
        figure.legend(handles=handles, loc="lower center", ncols=6, frameon=False, fontsize=9)
    if output_file is None:
        return display
    display.savefig(output_file, dpi=200)
    display.close()
    return None


def add_overlay(
    scene: VolumeScene, display: Any, color: str | None, max_labels: int | None
) -> None:
    """Draw on each view: projections on a glass brain, sections on a slice."""
    check_volume(scene.record)
    if not isinstance(getattr(display, "axes", None), dict):
        raise InputError(
            f"Expected a display from nilearn.plotting, but got {type(display).__name__}."
        )
    display.frame_axes.figure.draw_without_rendering()  # settles each view's scale
    for view in display.axes.values():
        draw_overlay(
            scene,
            view.ax,
            _NORMALS[view.direction],
            cut=None if isinstance(view, GlassBrainAxes) else view.coord,
            side={"l": -1, "r": 1}.get(view.direction, 0),
            dark=display.black_bg,
            color=color,
            max_labels=max_labels,
        )


def _defaults(scene: VolumeScene, kind: str, given: dict[str, Any]) -> dict[str, Any]:
    record, two_sided = scene.record, scene.record.settings.two_sided
    low, high = palette.color_range(record)
    defaults: dict[str, Any] = {
        "threshold": low,
        "vmax": high,
        "symmetric_cbar": two_sided,
        "colorbar": float(np.abs(palette.shown_values(record)).max()) > low or "threshold" in given,
    }
    if not two_sided:
        defaults["vmin"] = 0
    if kind == "glass":
        defaults.update(plot_abs=False, alpha=0.3)  # dark sulci would look like regions
    else:
        defaults["draw_cross"] = False
        if not scene.on_mni and "bg_img" not in given:
            mask = make_image(record.grid.image_mask.astype(np.float32), record.grid.affine)
            defaults.update(bg_img=mask, black_bg=True, dim=2)
        mode = given.get("display_mode", "ortho")
        if scene.rows and mode != "mosaic":
            gap = 1.5 * voxel_sizes(record.grid.affine).max()
            defaults["cut_coords"] = _cuts(record.peak_points()[scene.rows], mode, gap)
    ramps = palette.ON_WHITE if kind == "glass" else palette.ON_ANATOMY
    shades = palette.colors(np.linspace(-high * two_sided, high, 256), ramps, low, high)
    return {**defaults, "cmap": ListedColormap(shades[:, :3])}


def _label_color_bar(axes: Any, text: str, ink: str) -> None:
    box = axes.get_position()
    axes.set_position((box.x0, box.y0 + 0.1 * box.height, box.width, 0.78 * box.height))
    axes.text(1, 1.05, text, transform=axes.transAxes, ha="right", va="bottom", color=ink)


def _replace_brain(scene: VolumeScene, display: Any) -> None:
    """Put the outline of the map's own mask in place of the MNI brain."""
    for view in display.axes.values():
        for patch in list(view.ax.patches):
            patch.remove()
        curves = mask_outline(scene.record, _NORMALS[view.direction])
        view.ax.add_collection(LineCollection(curves, colors="0.5", linewidths=1), autolim=False)
        points = np.vstack(curves)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        # Keep the view's proportions, and its direction, which may be mirrored.
        spans = np.diff(np.reshape(view.ax.axis(), (2, 2)))[:, 0]
        half = spans * 0.55 * (np.ptp(points, axis=0) / np.abs(spans)).max()
        view.ax.axis(np.column_stack([middle - half, middle + half]).ravel())


def _cuts(peaks: Floats, mode: str, gap: float) -> list[float] | None:
    """Cut through the strongest peak, or for one direction through the strongest few."""
    if mode in ("ortho", "tiled"):
        return [float(value) for value in peaks[0]]
    if not set(mode) <= set("xyz"):
        return None  # Nilearn says what is wrong
    if len(mode) > 1:
        return [float(peaks[0, "xyz".index(axis)]) for axis in sorted(mode)]
    cuts: list[float] = []
    for value in peaks[:, "xyz".index(mode)]:
        if len(cuts) < 6 and all(abs(value - cut) > gap for cut in cuts):
            cuts.append(float(value))
    return sorted(cuts)
