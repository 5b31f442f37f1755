"""The report's figures, as image files in memory."""

import io
import threading
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from nibabel.affines import apply_affine
from scipy import ndimage

from .._core.arrays import Floats, lookup
from .._io.images import Image, ImageLike
from .._record import Record
from .brain import plot_brain
from .forest import forest_axes, plot_heights
from .outlines import in_plane, section

_PIXELS = 96
#: Matplotlib's text layout is not safe across the threads of a Dask worker.
DRAWING = threading.RLock()


@cache
def _template() -> tuple[Floats, Floats]:
    from nilearn.datasets import load_mni152_template

    image = load_mni152_template(resolution=1)
    return np.asarray(image.dataobj, dtype=np.float32), image.affine


def _encode(figure: Figure, kind: str, dpi: int) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=dpi)
    return stream.getvalue()


def _sample(volume: Floats, affine: Floats, points: Floats) -> Floats:
    voxels = np.moveaxis(apply_affine(np.linalg.inv(affine), points), -1, 0)
    return np.asarray(ndimage.map_coordinates(volume, voxels, order=1, mode="grid-constant"))


class Pictures:
    """Draws the figures of one result, on `bg_img` or else the MNI template if it fits."""

    def __init__(self, record: Record, bg_img: ImageLike | None = None) -> None:
        self._record = record
        self._background = None if bg_img is None else Image(bg_img, "background image")
        self.is_volume = record.grid.world_ndim == 3

    @cached_property
    def fits_template(self) -> bool:
        """Whether most of the mask lies in the MNI template's brain."""
        grid, (volume, affine) = self._record.grid, _template()
        points = grid.to_world(np.argwhere(grid.mask)[::7] * 1.0)
        return bool(np.mean(lookup(volume, apply_affine(np.linalg.inv(affine), points)) > 0) > 0.4)

    @property
    def anatomy(self) -> str | None:
        """What lies behind the close-ups, in words."""
        if self._background:
            return self._background.name
        return (
            "the MNI152 template, which assumes that the map is in MNI space"
            if self.fits_template
            else None
        )

    @cached_property
    def overview(self) -> bytes:
        """The glass brain as a PNG; slices, if the map is not in MNI space."""
        figure = Figure(figsize=(11.6, 4.2))
        options: dict[str, Any] = {"figure": figure}
        if not self.fits_template:
            options.update(
                bg_img=self._background and self._background.nibabel,
                black_bg=False,
                threshold=1e-6,
                cmap="RdBu_r",
            )
            if not self._record.settings.two_sided:
                options["cmap"] = "Reds"
        plot_brain(self._record, "glass" if self.fits_template else "slices", None, options)
        return _encode(figure, "png", 130)

    def forest(self, most: int) -> bytes:
        """Return the forest plot of the strongest peaks as a PNG."""
        figure = Figure()
        plot_heights(
            self._record, forest_axes(figure, min(len(self._record.table), most)), most, None, None
        )
        return _encode(figure, "png", 110)

    def close_ups(self, most: int) -> Iterator[bytes]:
        """Yield a JPEG of three sections through each of the strongest peaks."""
        record = self._record
        anatomy = _template() if self.fits_template else None
        if self._background:
            anatomy = (
                np.nan_to_num(self._background.read(), posinf=0, neginf=0),
                self._background.affine,
            )
        white = np.percentile(anatomy[0][::4, ::4, ::4], 99.8) * 1.15 if anatomy else 1.0
        heat = Normalize(
            record.stat_threshold / 2, max(np.abs(record.values).max(), record.stat_threshold)
        )
        figure = Figure(figsize=(5.4, 1.8), facecolor="black")
        panels = []
        for normal in range(3):
            axes = figure.add_axes(
                (normal / 3 + 0.002, 0, 1 / 3 - 0.004, 1), xlim=(-1, 1), ylim=(-1, 1)
            )
            axes.set_axis_off()
            image = axes.imshow(
                np.zeros((2, 2, 3)), extent=(-1, 1, -1, 1), origin="lower", interpolation="bilinear"
            )
            lines = LineCollection([], colors="#00ff99", linewidths=1.4)
            axes.add_collection(lines, autolim=False)
            axes.plot(
                0, 0, "o", color="white", markeredgecolor="black", markeredgewidth=0.5, markersize=3
            )
            caption = axes.text(
                -0.95, -0.95, "", color="white", fontsize=8, bbox={"color": "black", "pad": 1}
            )
            panels.append((image, lines, caption))
        (bar,) = axes.plot([], [], color="white", linewidth=2)
        axes.text(0.92, 0.76, "10 mm", color="white", fontsize=8, ha="right")

        steps = (
            np.moveaxis(np.indices((_PIXELS, _PIXELS))[::-1], 0, -1) * 2 / _PIXELS - 1 + 1 / _PIXELS
        )
        for row, peak in enumerate(record.peak_points()[:most]):
            reach = max(1.25 * np.abs(record.region_points(row) - peak).max(initial=0), 16)
            sign = np.sign(record.table["selection_z"].iloc[row])
            for normal, (image, lines, caption) in enumerate(panels):
                plane = in_plane(normal)
                points = np.tile(peak, (_PIXELS, _PIXELS, 1))
                points[..., plane] += reach * steps
                grey = (
                    np.clip(_sample(*anatomy, points) / (white or 1), 0, 1)
                    if anatomy
                    else np.zeros(steps.shape[:2])
                )
                strength = np.clip(
                    np.asarray(heat(sign * _sample(record.values, record.grid.affine, points))),
                    0,
                    1,
                )
                image.set_data(_blend(grey, strength, sign))
                lines.set_segments(
                    [(c - peak[plane]) / reach for c in section(record, row, normal, peak[normal])]
                )
                caption.set_text(f"{'xyz'[normal]} = {peak[normal]:z.1f}")
            bar.set_data([0.92 - 10 / reach, 0.92], [0.92, 0.92])
            yield _encode(figure, "jpeg", 100)


def _blend(grey: Floats, strength: Floats, sign: float) -> Floats:
    """Tint the anatomy from red to yellow, or from blue to cyan for a minimum."""
    color = np.stack(
        [np.ones_like(strength), 0.9 * strength, np.zeros_like(strength)][:: int(sign)], axis=-1
    )
    opacity = np.minimum(2.5 * strength, 0.7)[..., None]
    return np.asarray((1 - opacity) * grey[..., None] + opacity * color)
