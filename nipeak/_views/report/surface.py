"""A result on a surface on a page: the hemispheres, and a viewer that turns them."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ..._core.arrays import Floats
from ..._spaces.smoothness import SurfaceSmoothness
from ..figures import palette
from ..figures.surface.scene import Sheet, SurfaceScene
from .drawing import Drawing, color_settings
from .page import pack

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SurfaceDrawing(Drawing):
    """How a page shows a surface."""

    template = "surface.html"

    @cached_property
    def scene(self) -> SurfaceScene:
        """What its pictures share."""
        return SurfaceScene(self.record, self.options, self.rows, self.most_outlined)

    def figures(self) -> dict[str, "Figure"]:
        """Return the hemispheres' lateral and medial views."""
        from matplotlib.figure import Figure

        from ..figures.surface.plot import draw_surface

        return {"surface": draw_surface(self.scene, Figure())}

    @cached_property
    def viewer(self) -> dict[str, Any]:
        """The data that ``templates/surface_viewer.js`` draws."""
        return _viewer_data(self.scene)


def _viewer_data(scene: SurfaceScene) -> dict[str, Any]:
    record = scene.record
    widths = cast(SurfaceSmoothness, record.smoothness).fwhm_values()
    anchors = [region.anchor for region in scene.regions]
    sides, numbers = scene.cortex.locate(np.array(anchors, int))
    peaks = {
        "side": sides.tolist(),
        "vertex": numbers.tolist(),
        "point": scene.points[anchors].round(3).tolist(),
        "normal": scene.normals[anchors].round(3).tolist(),
        "value": record.values[anchors].astype(float).round(4).tolist(),
    }
    marked = []
    for row in scene.rows:
        outline = scene.outline(row) if row in scene.outlined else np.empty(0)
        marked.append({"id": scene.ids[row], "outline": pack(outline.astype("<f4"))})
    usual_widths = np.percentile(widths[widths > 0], [2, 50, 98]).tolist()
    return {
        "settings": {
            "sheets": [_sheet(scene, sheet, widths) for sheet in scene.sheets],
            "peaks": {
                peak: dict(zip(peaks, row, strict=True))
                for peak, *row in zip(scene.ids, *peaks.values(), strict=True)
            },
            "marked": marked,
            "isFlat": scene.is_flat,
            **color_settings(record, (*palette.ON_ANATOMY, palette.WIDTHS)),
            "widths": usual_widths if record.smoothness.is_local else None,
        },
        "ramps": palette.ON_ANATOMY[: 1 + record.settings.two_sided],
        "width_ramp": palette.WIDTHS,
    }


def _sheet(scene: SurfaceScene, sheet: Sheet, widths: Floats) -> dict[str, Any]:
    record, own = scene.record, sheet.vertices
    columns = {
        "points": sheet.points,
        "normals": scene.normals[own],
        "world": scene.cortex.coordinates[own],
        "values": record.values[own],
        "widths": widths[own],
        "greys": scene.greys[own],
        "selected": np.ones(len(own)) if record.chosen is None else record.chosen[own] * 1.0,
    }
    return {
        "side": sheet.side,
        "faces": pack(sheet.faces.astype("<u2")),
        "vertices": pack(scene.cortex.locate(own)[1].astype("<u4")),
        "columns": {name: _quantized(values) for name, values in columns.items()},
    }


def _quantized(values: Floats) -> dict[str, Any]:
    unit = float(np.abs(values).max()) / 32_000 or 1.0
    return {"unit": unit, "data": pack(np.rint(values / unit).astype("<i2"))}
