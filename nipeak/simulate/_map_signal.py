"""Any map as the true signal."""

from functools import cached_property
from typing import Self

import numpy as np
from nibabel.affines import apply_affine
from numpy.typing import ArrayLike

from .._core.arrays import Floats
from .._core.laws.gaussian import GAUSSIAN
from .._core.peaks import Peaks
from .._core.stat_map import StatMap
from .._errors import InputError
from .._io.maps.base import ImageLike
from .._io.maps.meshes import MeshLike
from .._io.maps.opening import open_map
from .._spaces.base import Space
from .._spaces.choice import space_of
from .._spaces.geometry import same_affine
from .._spaces.volume import Grid
from .._studies.arrays import as_floats
from .._studies.study import Provenance
from ._parts import tools_for
from ._signal import Signal


class MapSignal:
    """A true signal given at each voxel or vertex, such as a large study's map.

    Between them it is the smooth field that nipeak puts through any map.

    Parameters
    ----------
    img : path or image
        True heights: on the z scale, or noncentralities. It may be a volume, a map on a
        surface or a CIFTI file, in any form that `nipeak.infer_peaks` takes.
    mask_img : path or image, optional
        Where the signal is defined. The default is where it is finite and not zero.
    mesh : path, Nilearn mesh, a pair or dict of them, or "fsaverage5", optional
        The surface that files of vertex values lie on.

    Attributes
    ----------
    ndim : int
        The number of world coordinates, which is 3.

    Examples
    --------
    >>> import nibabel as nib
    >>> import numpy as np
    >>> from nipeak.simulate import MapSignal
    >>> squares = ((np.indices((9, 9, 9)) - 4.0) ** 2).sum(axis=0)
    >>> signal = MapSignal(nib.Nifti1Image(5 * np.exp(-squares / 8), np.eye(4)))
    >>> signal.peak_positions.round(1), signal.peak_heights.round(1)
    (array([[4., 4., 4.]]), array([5.]))
    """

    __module__ = "nipeak.simulate"
    ndim = 3

    def __init__(
        self, img: ImageLike, mask_img: ImageLike | None = None, *, mesh: MeshLike = None
    ) -> None:
        image = open_map(img, "true signal", mesh)
        values = image.read()
        inside = image.is_filled(values)
        if mask_img is not None:
            within = Provenance().read_mask(mask_img, "mask", image)
            inside = image.is_filled(within * 1.0) & np.isfinite(values)
        if not inside.any():
            raise InputError(
                f"The {image.label} is zero or not finite throughout its mask. For no signal, "
                "give a mask_img too."
            )
        self._place(space_of(image.geometry, inside), values)

    @classmethod
    def _of(cls, space: Space, values: Floats) -> Self:
        """Make one of values in the image's layout."""
        signal = cls.__new__(cls)
        signal._place(space, values)
        return signal

    def _place(self, space: Space, values: Floats) -> None:
        self._space, self._values = space, np.where(space.image_mask, values, 0.0)
        self._fields = []
        for tools in map(tools_for, space.parts):
            values = tools.space.to_core(space.cut(self._values, tools.space))
            self._fields.append((tools, StatMap(values, tools.domain, GAUSSIAN)))

    def __call__(self, points: ArrayLike) -> Floats:
        """Return the signal at some points.

        Parameters
        ----------
        points : (n, 3) array
            World coordinates.

        Returns
        -------
        (n,) array
            It is zero outside the mask, or off its surface.

        Examples
        --------
        >>> from nipeak.simulate import MapSignal, example_result
        >>> MapSignal(example_result().stat_img)([[-38, -22, 54], [200, 0, 0]]) > 5
        array([ True, False])
        """
        world = as_floats("points", points).reshape(-1, 3)
        values = np.zeros(len(world))
        for tools, smooth in self._fields:
            position, within = tools.locate(world)
            values[within] = smooth.field.derivatives(position[within])[0]
        return values

    @property
    def peak_positions(self) -> Floats:
        """The (m, 3) world coordinates of the positive maxima and negative minima in the mask.

        Those on its edge are included.

        Examples
        --------
        >>> from nipeak.simulate import MapSignal, example_result
        >>> MapSignal(example_result().stat_img).peak_positions.shape[1]
        3
        """
        parts = zip(self._space.parts, self._peaks, strict=True)
        return np.vstack([part.to_world(peaks.position) for part, peaks in parts])

    @property
    def peak_heights(self) -> Floats:
        """The signed height at each of `peak_positions`.

        Examples
        --------
        >>> from nipeak.simulate import MapSignal, example_result
        >>> int((MapSignal(example_result().stat_img).peak_heights > 7).sum())
        2
        """
        return np.concatenate([peaks.sign * peaks.height for peaks in self._peaks])

    @cached_property
    def _peaks(self) -> list[Peaks]:
        return [
            Peaks.join([smooth.peaks_of(smooth.field, 0.0, sign) for sign in (1, -1)])
            for _, smooth in self._fields
        ]

    def _on_grid(self, shape: tuple[int, ...], affine: Floats) -> Floats:
        """Return the signal at every voxel of a grid."""
        own = self._space
        if not isinstance(own, Grid):
            raise InputError(
                "The signal is on a surface, and the mask is a volume. Give both alike."
            )
        if shape == self._values.shape and same_affine(affine, own.affine):
            return self._values
        return self(apply_affine(affine, np.argwhere(np.ones(shape, bool)))).reshape(shape)


class BumpsOnSites(MapSignal):
    """A `Signal` as it lies on a surface. Each peak has the `peak_fwhm` of the nearest bump."""

    peak_fwhm: Floats


def mean_in(space: Space, signal: Signal | MapSignal) -> Floats:
    """Return a signal at each site of a space, in the image's layout; zero off the mask."""
    if isinstance(space, Grid):
        return np.asarray(signal._on_grid(space.image_mask.shape, space.affine) * space.image_mask)
    if isinstance(signal, MapSignal):
        if (signal._space.kind, signal._values.shape) != (space.kind, space.image_mask.shape):
            raise InputError(
                f"The signal is not on the mask's {space.sites}. Give both on the same mesh; "
                "project a volume with nilearn.surface.SurfaceImage.from_volume."
            )
        return np.asarray(signal._values * space.image_mask)
    if signal.ndim != 3:
        raise InputError("A signal on a surface needs centres with 3 world coordinates.")
    # Each bump belongs to the part that its centre is nearest to.
    parts = [tools_for(part) for part in space.parts]
    nearest = np.argmin([tools.distance(signal._centers) for tools in parts], axis=0)
    bumps = [tools.bumps(signal._some(nearest == i)) for i, tools in enumerate(parts)]
    return np.asarray(space.join(bumps) * space.image_mask)


def truth_in(space: Space, signal: Signal | MapSignal) -> Signal | MapSignal:
    """Return what to judge a result against. Bumps have their exact peaks only among voxels."""
    if isinstance(space, Grid) or isinstance(signal, MapSignal):
        return signal
    truth = BumpsOnSites._of(space, mean_in(space, signal))
    truth.peak_fwhm = 2 * signal._half[signal._tree.query(truth.peak_positions)[1]]
    return truth
