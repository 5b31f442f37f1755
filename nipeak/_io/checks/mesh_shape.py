"""What a mesh's shape shows: its side, whether it joins two, and whether it is still folded."""

import numpy as np

from ..._core.arrays import Floats
from ..._spaces.geometry import Hemisphere

# The least and greatest extents in mm, along x, y and z, of a human hemisphere, even inflated.
_SMALLEST, _LARGEST = np.array([40, 100, 60]), np.array([110, 260, 190])
# A mesh's area over that of the ellipsoid with its extents. The inflated surfaces of
# fsaverage5 and the HCP's average have 0.93 to 1.04, and their white and pial ones 1.3 to 1.6.
_LEAST_FOLDING = 1.15


def side_by_position(coordinates: Floats) -> str | None:
    """Return the side of the midline, x = 0, that nearly all of a mesh lies on."""
    share = np.mean(coordinates[:, 0] > 0)
    return "right" if share > 0.85 else "left" if share < 0.15 else None


def sides_by_position(first: Floats, second: Floats) -> tuple[str, str] | None:
    """Return the sides of two meshes that lie beside each other, wherever the origin is."""
    gap = np.median(second[:, 0]) - np.median(first[:, 0])
    if abs(gap) <= 0.4 * max(np.ptp(first[:, 0]), np.ptp(second[:, 0])):
        return None
    return ("left", "right") if gap > 0 else ("right", "left")


def _extents(coordinates: Floats) -> Floats:
    return np.array([np.ptp(axis) for axis in coordinates.T])


def is_hemisphere_sized(coordinates: Floats) -> bool:
    """Whether a mesh could be a whole human hemisphere, in mm and in the usual orientation."""
    extents = _extents(coordinates)
    return bool(
        ((extents > _SMALLEST) & (extents < _LARGEST)).all() and extents[1] > 1.5 * extents[0]
    )


def halves(mesh: Hemisphere) -> tuple[Hemisphere, Hemisphere] | None:
    """Return the two meshes that were joined, one's vertices after the other's, if two were."""
    points, faces = mesh
    count, lowest = len(points), faces.min(axis=1)
    # The number of triangles with corners both up to each vertex and after it.
    spanning = np.cumsum(
        np.bincount(lowest, minlength=count) - np.bincount(faces.max(axis=1), minlength=count)
    )
    cuts = np.flatnonzero(spanning == 0) + 1
    cut = int(cuts[np.abs(cuts - count / 2).argmin()])
    first = lowest < cut
    if not 0.4 * count < cut < 0.6 * count or first.all() or not first.any():
        return None
    return Hemisphere(points[:cut], faces[first]), Hemisphere(points[cut:], faces[~first] - cut)


def distortion(mesh: Hemisphere) -> str | None:
    """Return "flat" or "inflated" if a cortex has been made so."""
    points, faces = mesh
    if is_hemisphere_sized(points):
        some = points[faces[:: len(faces) // 5000 + 1]]
        normals = np.cross(some[:, 1] - some[:, 0], some[:, 2] - some[:, 0])
        area = np.linalg.norm(normals, axis=1).mean() / 2 * len(faces)
        radii = _extents(points) / 2
        # Thomsen's approximation to the area of an ellipsoid.
        ellipsoid = 4 * np.pi * np.mean((radii * np.roll(radii, 1)) ** 1.6) ** (1 / 1.6)
        return "inflated" if 0.8 < area / ellipsoid < _LEAST_FOLDING else None
    # A cortex must be cut to lie flat, which leaves vertices without triangles.
    used = np.bincount(faces.ravel(), minlength=len(points)) > 0
    extents = _extents(points[used])
    return "flat" if extents.min() < 1e-3 * extents.max() and used.mean() < 0.99 else None
