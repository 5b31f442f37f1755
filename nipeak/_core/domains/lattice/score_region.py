"""The region of a score test, traced on a spline."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ...arrays import Bools, Floats, Ints, bounding_box, flat_strides, grown, lookup, quadratic_form
from ...location_tests.score import ScoreTest
from ...regions import Quadric, Region
from .spline import Spline

_COARSE = {1: 200, 2: 30, 3: 14}  # lattice steps across, when looking for the region
_FINE = {1: 400, 2: 50, 3: 20}  # and when measuring it


class _Survey(NamedTuple):
    origin: Floats
    step: Floats
    members: Bools


@dataclass(frozen=True)
class ScoreRegion(Region):
    """The connected set of points that a `ScoreTest` accepts around its peak.

    A fine lattice gives its volume and says which part is connected. Membership
    itself is decided on the continuous field.
    """

    kind: ClassVar[str] = "score"

    test: ScoreTest
    field: Spline

    def contains(self, points: Floats) -> Bools:
        """Test (n, d) points."""
        origin, step, members = self._lattice
        inside = self.ellipsoid.contains(points)
        if inside.any():
            inside[inside] = lookup(grown(members), (points[inside] - origin) / step + 1)
            value, gradient = self.field.slopes(points[inside])
            allowed = self.test.allows(points[inside] - self.test.position, value)
            allowed &= lookup(self.field.mask, points[inside])
            allowed[allowed] = self.test.accepts(value[allowed], gradient[allowed])
            inside[inside] = allowed
        return inside

    def sample(self) -> Floats:
        """Return (n, d) points spread evenly through the region."""
        origin, step, members = self._lattice
        cells = np.array(np.unravel_index(np.flatnonzero(members), members.shape))
        return np.asarray(origin[:, None] + step[:, None] * cells).T

    @property
    def volume(self) -> float:
        """The volume in voxels."""
        return float(np.count_nonzero(self._lattice.members) * self._lattice.step.prod())

    @cached_property
    def ellipsoid(self) -> Quadric:
        """The region's moment ellipsoid, scaled until it holds the whole region."""
        points, step = self.sample(), self._lattice.step
        center = points.mean(axis=0)
        offsets = points - center
        form = np.linalg.inv(offsets.T @ offsets / len(points) + np.diag(step**2 / 12))
        margin = (step * np.sqrt(np.diag(form))).max() / 2
        return Quadric(center, form / (np.sqrt(quadratic_form(offsets, form).max()) + margin) ** 2)

    @property
    def field_values(self) -> Floats:
        """The spline's voxels."""
        return self.field.values

    def parameters(self) -> dict[str, Any]:
        """Return those of the test."""
        return self.test.parameters()

    @classmethod
    def restore(cls, parameters: dict[str, Any], field: Callable[[], Any]) -> Self:
        """Invert `parameters`."""
        return cls(ScoreTest.restore(parameters), field())

    @cached_property
    def _lattice(self) -> _Survey:
        """Zoom in from the region's largest extent until it fills the lattice."""
        test, d = self.test, self.field.ndim
        high = np.sqrt(test.reach * np.diag(np.linalg.inv(test.gradient_covariance)))
        low = -high
        for _ in range(8):
            origin, step, members = self._survey(low, high, _COARSE[d])
            ends = np.array([(side.start - 1, side.stop) for side in bounding_box(members)]).T
            low, high = origin - test.position + step * ends
            if (ends[1] - ends[0]).min() > _COARSE[d] / 2.5:
                break
        return self._survey(low, high, _FINE[d])

    def _survey(self, low: Floats, high: Floats, steps: int) -> _Survey:
        """Find the region on a lattice through the peak that spans these offsets."""
        step = (high - low) / steps
        first, last = np.floor(low / step + 1e-6), np.ceil(high / step - 1e-6)
        axes = [
            centre + size * np.arange(a, b + 1)
            for centre, size, a, b in zip(self.test.position, step, first, last, strict=True)
        ]
        value, gradient = self.field.on_lattice(axes)
        test, d, peak = self.test, len(axes), (-first).astype(int)
        offsets = [axis - centre for axis, centre in zip(axes, test.position, strict=True)]
        accepted = test.allows_on_lattice(offsets, value) & self.field.mask_on_lattice(axes)
        index = np.flatnonzero(accepted)
        gradient = gradient.reshape(-1, d).T.take(index, axis=1).T
        accepted.reshape(-1)[index] = test.accepts(value.take(index), gradient)
        return _Survey(np.array([axis[0] for axis in axes]), step, _connected(accepted, peak))


def _connected(members: Bools, start: Ints) -> Bools:
    """Return `start`, and the members that it reaches through faces, edges and corners.

    The array is held as the bits of one integer, so a few shifts spread to every neighbour. On so
    small an array that is several times quicker than SciPy's labelling.
    """
    padded = np.zeros([size + 1 for size in members.shape], bool)  # gaps keep the rows apart
    inner, strides = tuple(map(slice, members.shape)), flat_strides(padded.shape)
    padded[inner] = members
    packed, steps = np.packbits(padded, bitorder="little").tobytes(), strides.tolist()
    before, reached = 0, 1 << int(start @ strides)
    allowed = int.from_bytes(packed, "little") | reached
    while reached != before:
        before = reached
        for step in steps:
            reached |= reached << step | reached >> step
        reached &= allowed
    bits = np.frombuffer(reached.to_bytes(len(packed), "little"), np.uint8)
    flat = np.unpackbits(bits, count=padded.size, bitorder="little").view(bool)
    return flat.reshape(padded.shape)[inner].copy()
