"""The map on Nilearn's glass brain or slices, under the overlay."""

import warnings
from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, pyplot
from matplotlib.colors import ListedColormap
from nilearn import plotting

from .._io.images import make_image
from .._record import Record
from .overlay import add_overlay, check_volume

_PANELS = {
    "ortho": 3,
    "lzr": 3,
    "lyr": 3,
    "lzry": 4,
    "lyrz": 4,
    **dict.fromkeys(("xz", "yx", "yz", "lr"), 2),
}


def plot_brain(
    record: Record,
    kind: Literal["glass", "slices"],
    max_labels: int | None,
    options: dict[str, Any],
) -> Any:
    """Call Nilearn's plotting function with defaults that suit the overlay."""
    check_volume(record)
    options, two_sided = dict(options), record.settings.two_sided
    output_file = options.pop("output_file", None)
    values = record.values if two_sided else np.maximum(record.values, 0)
    top = max(float(np.abs(values).max()), record.stat_threshold + 1)
    shown = bool(np.abs(values).max() > record.stat_threshold)
    defaults: dict[str, Any] = {
        "threshold": record.stat_threshold,
        "vmax": top,
        "symmetric_cbar": two_sided,
    }
    defaults["colorbar"] = shown or "threshold" in options
    if kind == "glass":
        # Without their darkest shades, these leave the outlines and numbers legible.
        shades = colormaps["RdBu_r" if two_sided else "Oranges"](
            np.linspace(0.2 * two_sided, 0.8, 256)
        )
        defaults.update(cmap=ListedColormap(shades), plot_abs=False)
    else:
        defaults.update(draw_cross=False, cmap="cold_hot" if two_sided else "hot")
        mode = options.get("display_mode", "ortho")
        if len(record.table) and mode != "mosaic":
            defaults["cut_coords"] = _cuts(record.peak_points(), mode)
    if not two_sided:
        defaults["vmin"] = 0
    views = _PANELS.get(options.get("display_mode", "ortho"))
    if views and options.get("figure") is None and options.get("axes") is None:
        # Nilearn's default size is too small for regions of a few mm.
        options["figure"] = pyplot.figure(figsize=(3.6 * views + 0.8, 4.2))

    plot = plotting.plot_glass_brain if kind == "glass" else plotting.plot_stat_map
    with warnings.catch_warnings():
        # A map with nothing above the threshold is an ordinary result here.
        warnings.filterwarnings(
            "ignore",
            "empty mask|.*[Aa]ll voxels were masked|.*given float value must not exceed|Could "
            "not determine cut coords",
        )
        display = plot(make_image(values, record.grid.affine), **{**defaults, **options})
    add_overlay(record, display, None, max_labels)
    if output_file is None:
        return display
    display.savefig(output_file, dpi=150)
    display.close()
    return None


def _cuts(peaks: np.ndarray, mode: str) -> list[float] | None:
    """Cut through the strongest peak, or for one direction through the strongest few."""
    if mode in ("ortho", "tiled"):
        return [float(value) for value in peaks[0]]
    if not set(mode) <= set("xyz"):
        return None  # Nilearn says what is wrong
    if len(mode) > 1:
        return [float(peaks[0, "xyz".index(axis)]) for axis in sorted(mode)]
    cuts: list[float] = []
    for value in peaks[:, "xyz".index(mode)]:
        if len(cuts) < 6 and all(abs(value - cut) > 4 for cut in cuts):
            cuts.append(float(value))
    return sorted(cuts)
