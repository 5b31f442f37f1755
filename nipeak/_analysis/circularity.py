"""Warn of a mask or region of interest that was cut from the very map that it is used on.

A correction for a small search holds only if the region was chosen without these data.
"""

import numpy as np

from .._core.arrays import Bools, Floats, Ints
from .._core.detection.search import Search
from .._errors import Cautions
from .._spaces.base import Part

# Nobody thresholds a map below this z (p = 0.05).
_LOWEST_CONTOUR = 1.6
# The share of an outline that must follow a contour. Real regions from another sample stay below
# 0.35. A true contour has one, or about 0.55 if it is a mask's, beyond which the map is guessed.
_ON_CONTOUR, _ON_GUESSED_CONTOUR = 0.7, 0.4
# With fewer sites, a region fits a contour or a peak too easily by chance.
_FEWEST_SITES = 15
# A sphere or cube that is drawn round a peak reaches no further than this, in mm.
_LARGEST_RADIUS = 30.0
# A larger region, unless it is nearly all active, is not worth the time to check.
_MOST_SITES = 20_000


def warn_if_circular(
    search: Search, space: Part, region: Bools, role: str, cautions: Cautions
) -> None:
    """Warn if most of `region` follows a contour of the map, or is centred on its peaks."""
    z = search.stat_map.z[region]
    is_whole_brain = len(z) > _MOST_SITES and np.mean(np.abs(z) < _LOWEST_CONTOUR) > 0.1
    if len(z) < _FEWEST_SITES or is_whole_brain:
        return
    labels = search.stat_map.domain.graph.components(region, 26) - 1
    needed = _ON_GUESSED_CONTOUR if np.array_equal(region, space.mask) else _ON_CONTOUR
    if contour_share(search, space, labels) > needed:
        sign = "Its outline follows a contour of this map"
    elif centred_share(search, labels) > 0.5:
        sign = "It is centred on a peak of this map"
    else:
        return
    cautions.warn(
        f"The {role} seems to have been chosen from these same data. {sign}. If so, the p-values "
        "are too small and the intervals miss far more often than stated. Give it as within_img "
        "(--within-img) instead, which reports its peaks but corrects for the whole search. If it "
        "was chosen without these data, ignore this."
    )


def contour_share(search: Search, space: Part, labels: Ints) -> float:
    """Return the share of an outline beyond which the map is below all of the piece inside it.

    On a contour that is all of it. Each labelled piece has its own level, as those of TFCE have.
    """
    domain, piece = search.stat_map.domain, labels.reshape(-1)
    inside, z = np.flatnonzero(piece >= 0), search.stat_map.z.reshape(-1)
    sign = np.sign(np.bincount(piece[inside], z[inside]))
    level = np.full(len(sign), np.inf)
    np.minimum.at(level, piece[inside], sign[piece[inside]] * z[inside])
    level[level < _LOWEST_CONTOUR] = -np.inf
    if not np.isfinite(level).any():
        return 0.0
    ends = domain.graph.edges(domain.mask, 6)
    own, other = np.hstack([ends, ends[::-1]])
    if (leaves := (piece[own] >= 0) & (piece[other] < 0)).any():
        outline = own[leaves]
        beyond = sign[piece[outline]] * z[other[leaves]]
    else:
        # The region is the mask, outside which nothing is known. Carry each slope on by one site.
        # That is too rough to give each small piece a level of its own.
        level = np.where(np.isfinite(level), level[np.isfinite(level)].min(), level)
        outline = inside[space.on_rim(domain.geometry.position(inside))]
        height = sign[piece] * z
        if not _is_cut_off(height[outline] - level[piece[outline]]):
            return 0.0
        inward = height.copy()
        np.maximum.at(inward, own, height[other])
        beyond = (2 * height - inward)[outline]
    return float(np.mean(beyond < level[piece[outline]])) if len(outline) else 0.0


def _is_cut_off(excess: Floats) -> bool:
    """Whether values crowd against their lowest, as a threshold leaves them, or thin out to it.

    The lowest fifth spans about 0.35 of the lowest half in the first case, and 0.6 in the second.
    """
    excess = excess[np.isfinite(excess)]
    return bool(len(excess) and np.quantile(excess, 0.2) < 0.48 * np.median(excess))


def centred_share(search: Search, labels: Ints) -> float:
    """Return the share of the labelled sites in a sphere or cube centred on its highest peak.

    The centre is that of the smallest sphere that holds the piece, which stays where it was if
    the brain's edge has cut part of the piece off. The shape matters because a cluster from
    another sample can be centred on this map's peak too.
    """
    stat_map, peaks = search.stat_map, search.candidates
    geometry, piece_of_peak = stat_map.domain.geometry, search.piece_of_each(labels)
    sizes, centred = np.bincount(labels[labels >= 0]), 0
    for piece in np.intersect1d(piece_of_peak, np.flatnonzero(sizes >= _FEWEST_SITES)):
        own = peaks[piece_of_peak == piece]
        top = own[[own.height.argmax()]]
        # The user may have taken the peak's own coordinates, or those of its highest site.
        centres = geometry.embed(
            np.vstack([top.position, geometry.position(stat_map.highest_sites(top)[0])])
        )
        points = geometry.embed(geometry.position(np.flatnonzero(labels == piece)))
        distances = np.linalg.norm(centres[:, None] - points, axis=2)
        if (radius := distances.max(axis=1).min()) > _LARGEST_RADIUS:
            continue
        others = points[np.argsort(distances[1])[1:27]]
        if radius < min(np.linalg.norm(points - at, axis=1).max() for at in others) - 1e-6:
            everywhere = geometry.embed(geometry.position(np.flatnonzero(stat_map.domain.mask)))
            spheres = (
                _is_sphere(at, points, everywhere, stat_map.domain.ndim)
                for at in (*centres, points.mean(axis=0))
            )
            centred += sizes[piece] * (_is_cube(points, stat_map.domain.ndim) or any(spheres))
    return float(centred / sizes.sum())


def _is_cube(points: Floats, ndim: int) -> bool:
    sides = sorted(len(np.unique(axis.round(3))) for axis in points.T)
    return bool(sides[-1] ** ndim == np.prod(sides) == len(points))


def _is_sphere(centre: Floats, points: Floats, in_mask: Floats, ndim: int) -> bool:
    """Whether `points` fill the mask out to their radius, and end there abruptly."""
    own, every = (np.linalg.norm(each - centre, axis=1) for each in (points, in_mask))
    is_filled = len(points) > 0.9 * np.count_nonzero(every <= own.max())
    return bool(is_filled and np.mean(own > 0.85 * own.max()) > 0.7 * (1 - 0.85**ndim))
