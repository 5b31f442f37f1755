"""Nilearn's surface plots, with numbered peaks and the outlines of their regions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import proj3d
from scipy.spatial import KDTree

from ...._core.arrays import Bools, Floats
from ...._options import check_choice
from ...._spaces.geometry import NO_SIDE
from .. import palette
from .scene import Sheet, SurfaceScene

#: The elevation and azimuth of each view of the left hemisphere.
_VIEWS = {
    "lateral": (0, 180),
    "medial": (0, 0),
    "dorsal": (90, 180),
    "ventral": (-90, 180),
    "anterior": (0, 90),
    "posterior": (0, -90),
}
_WIDTH, _PANEL_HEIGHT, _MARGIN = 7.2, 2.45, 0.55  # inches
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]


def draw_surface(scene: SurfaceScene, figure: Figure, views: Sequence[str] | None = None) -> Figure:
    """Draw a row for each view, with a column for each hemisphere; or one row, if there is one."""
    views = [views] if isinstance(views, str) else views
    views = views or (["dorsal"] if scene.is_flat else ["lateral", "medial"])
    for view in views:
        check_choice("views", view, tuple(_VIEWS))
    panels = [(sheet, view) for view in views for sheet in scene.sheets]
    title, columns = scene.options.title, min(len(panels), 2)
    height = _PANEL_HEIGHT * -(-len(panels) // 2) + _MARGIN + 0.3 * bool(title)
    figure.set_size_inches(_WIDTH, height)
    if title:
        figure.suptitle(title, y=1 - 0.05 / height, fontsize=11, parse_math=False)
    for index, (sheet, view) in enumerate(panels):
        row, column = divmod(index, 2)
        top = height - 0.3 * bool(title) - _PANEL_HEIGHT * row
        bottom = (top - _PANEL_HEIGHT) / height
        box = (column / columns, bottom, 1 / columns, _PANEL_HEIGHT / height)
        _draw_panel(scene, sheet, view, views, figure, box)
    _color_bars(scene, figure, height)
    return figure


# A surface without a side is turned as a right hemisphere would be.
_FROM = {"lateral": "from the right", "medial": "from the left"}


def _angles(view: str, side: str) -> tuple[int, int]:
    elevation, azimuth = _VIEWS[view]
    return elevation, azimuth if side == "left" else 180 - azimuth


def _towards(view: str, side: str) -> Floats:
    """Return the direction in which the eye lies."""
    elevation, azimuth = np.radians(_angles(view, side))
    return np.append(
        np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)
    )


def _draw_panel(
    scene: SurfaceScene,
    sheet: Sheet,
    view: str,
    views: Sequence[str],
    figure: Figure,
    box: tuple[float, float, float, float],
) -> None:
    from nilearn.plotting import plot_surf
    from nilearn.surface import InMemoryMesh

    eye, centre = _towards(view, sheet.side), sheet.points.mean(axis=0)
    axes: Any = figure.add_axes(box, projection="3d", proj_type="ortho", facecolor="none")
    # Faces that are turned away cannot be seen, and drawing takes time in proportion.
    facing = scene.normals[sheet.vertices] @ eye
    towards = (facing[sheet.faces] > -0.25).any(axis=1)
    # An open patch can be seen from behind.
    faces = sheet.faces if scene.is_flat or not towards.any() else sheet.faces[towards]
    mesh = InMemoryMesh(sheet.points - centre, faces)
    hemi = "right" if sheet.side == NO_SIDE else sheet.side
    plot_surf(mesh, hemi=hemi, view=_angles(view, sheet.side), colorbar=False, axes=axes)
    (surface,) = axes.collections
    surface.set(facecolor=(colors := _face_colors(scene, sheet, faces, facing)), edgecolor=colors)
    surface.set(linewidth=0.15, clip_on=False, rasterized=True)

    # One scale for all panels. The 3D axes are square, so the overlay is laid on their own box.
    reach = np.ptp(scene.points[:, 1:], axis=0).max()
    if scene.is_flat:
        reach = np.ptp(sheet.points, axis=0).max() * 1.5
    middle = (sheet.points.max(axis=0) + sheet.points.min(axis=0)) / 2 - centre
    axes.set(
        **{f"{a}lim": (m - reach / 2, m + reach / 2) for a, m in zip("xyz", middle, strict=True)}
    )
    axes.set_box_aspect((1, 1, 1), zoom=2.15)

    def project(points: Floats) -> Floats:
        flat = proj3d.proj_transform(*(points.reshape(-1, 3) - centre).T, axes.get_proj())
        return np.column_stack(flat[:2]).reshape(*points.shape[:-1], 2)

    overlay = figure.add_axes(box, frameon=False, xticks=[], yticks=[])
    title = _FROM.get(view, view) if sheet.side == NO_SIDE else f"{sheet.side}, {view}"
    overlay.text(0.02, 0.98, title.capitalize(), va="top", fontsize=8)
    for row in sorted(set(scene.rows_on(sheet.side)) & set(scene.outlined)):
        lines = scene.outline(row)
        lines = lines[_visible(sheet, lines.mean(axis=1), eye)]
        outline = LineCollection(
            list(project(lines)),
            colors="black",
            linewidths=0.3 if scene.lesser[row] else 0.7,
            capstyle="round",
        )
        overlay.add_collection(outline, autolim=False).set_transform(axes.transData)
    _mark_peaks(scene, sheet, view, views, overlay, project, axes.transData)


def _mark_peaks(
    scene: SurfaceScene,
    sheet: Sheet,
    view: str,
    views: Sequence[str],
    overlay: Any,
    project: Any,
    transform: Any,
) -> None:
    """Mark each peak where it is seen; if it never is, as a hollow dot in the nearest view."""
    rows = np.array(scene.rows_on(sheet.side), int)
    points = scene.points[[scene.regions[row].anchor for row in rows]]
    eyes = np.array([_towards(each, sheet.side) for each in views])
    seen, own = np.array([_visible(sheet, points, eye) for eye in eyes]), list(views).index(view)
    nearest = ((points - sheet.points.mean(axis=0)) @ eyes.T).argmax(axis=1) == own
    shown = seen[own] | (nearest & ~seen.any(axis=0))
    places = project(points[shown])
    fills = np.where(seen[own][shown], "black", "white").tolist()
    overlay.scatter(
        *places.T,
        np.where(scene.lesser[rows[shown]], 2.5, 9),
        fills,
        edgecolors="black",
        linewidths=0.5,
        transform=transform,
        zorder=3,
    )
    overlay.set(xlim=(0, 1), ylim=(0, 1))
    # Each number goes to the side where there is the most room, and is left out if there is none.
    per_mm = np.abs(project(np.eye(3)) - project(np.zeros(3))).max()
    unit, taken = per_mm * np.ptp(sheet.points, axis=0).max() / 30, places
    around = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1.5, 0), (-1.5, 0)]) * 0.75
    for row, place in zip(rows[shown], places, strict=True):
        room = np.linalg.norm((place + unit * around)[:, None] - taken, axis=2).min(axis=1) / unit
        if room.max() > 0.9:
            spot = place + unit * around[np.minimum(room, 1.05).argmax()]
            taken = np.vstack([taken, spot, spot + np.outer([-0.4, 0.4], [unit, 0])])
            weight = "normal" if scene.lesser[row] else "bold"
            style = {"ha": "center", "va": "center", "fontsize": 7.5, "fontweight": weight}
            overlay.text(
                *spot, str(scene.ids[row]), transform=transform, path_effects=_HALO, **style
            )


def _face_colors(scene: SurfaceScene, sheet: Sheet, faces: Any, facing: Floats) -> Floats:
    colors = palette.colors(scene.values[sheet.vertices], palette.ON_WHITE, *scene.color_range)
    colors = np.where(colors[:, 3:] > 0, colors[:, :3], scene.greys[sheet.vertices, None])
    return np.asarray(
        (colors * (0.72 + 0.28 * np.abs(facing))[:, None])[faces].mean(axis=1).clip(0, 1)
    )


def _visible(sheet: Sheet, points: Floats, eye: Floats) -> Bools:
    """Return which of (k, 3) points have no triangle between them and the eye."""
    if not len(points):
        return np.zeros(0, bool)
    plane = np.linalg.svd(eye[None])[2][1:].T
    corners = sheet.points[sheet.faces]
    flat, depth = corners @ plane @ [1, 1j], (corners @ eye).min(axis=1)
    tree = KDTree(corners.mean(axis=1) @ plane, balanced_tree=False)
    near = tree.query(points @ plane, k=list(range(1, min(len(flat), 48) + 1)))[1]
    rays = flat[near] - (points @ plane @ [1, 1j])[:, None, None]
    turns = (rays.conj() * np.roll(rays, 1, axis=2)).imag
    covering = (turns >= 0).all(axis=2) | (turns <= 0).all(axis=2)
    margin = np.ptp(sheet.points, axis=0).max() / 100
    return np.asarray(~(covering & (depth[near] > (points @ eye)[:, None] + margin)).any(axis=1))


def _color_bars(scene: SurfaceScene, figure: Figure, height: float) -> None:
    record = scene.record
    low, high = scene.color_range
    bars = [(palette.ON_WHITE[1][::-1], -high, -low)] * record.settings.two_sided
    bars.append((palette.ON_WHITE[0], low, high))
    for index, (ramp, start, end) in enumerate(bars):
        axes = figure.add_axes(
            (0.52 - 0.14 * len(bars) + 0.28 * index, 0.38 / height, 0.24, 0.09 / height)
        )
        scale = ScalarMappable(Normalize(start, end), LinearSegmentedColormap.from_list("", ramp))
        bar = figure.colorbar(
            scale, axes, orientation="horizontal", ticks=[start, end], format="%.1f"
        )
        bar.set_label(f"Vertex {record.stat}", fontsize=8, labelpad=-6)
        axes.tick_params(labelsize=8, length=2)
