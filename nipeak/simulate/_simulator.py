"""Draw noisy maps and whole studies around a known signal."""

import os
from typing import Any

import numpy as np
from nibabel.spatialimages import SpatialImage
from numpy.typing import ArrayLike

from .._core.arrays import Floats
from .._errors import InputError
from .._io.maps.base import ImageLike
from .._io.maps.meshes import MeshLike
from .._io.maps.opening import open_map
from .._io.maps.sides import is_surface
from .._spaces.choice import space_of
from .._spaces.smoothness import as_smoothness
from .._studies.arrays import as_floats, as_mask, spacing_affine
from .._studies.study import SmoothnessLike
from ._map_signal import MapSignal, mean_in
from ._parts import tools_for
from ._signal import Signal

RandomState = int | np.random.Generator | None


def check_subjects(n_subjects: int) -> None:
    """Raise unless this is a number of subjects."""
    if not isinstance(n_subjects, int | np.integer) or n_subjects < 1:
        raise InputError(f"n_subjects must be a positive integer, but got {n_subjects!r}.")


class Simulator:
    """A signal plus Gaussian noise of unit variance, within a mask.

    Parameters
    ----------
    signal : Signal or MapSignal
        The true map.
    smoothness : Smoothness or float
        The noise's, which has a Gaussian autocorrelation. Given a matrix per voxel,
        the noise follows the local width and has the average matrix's anisotropy. On a
        surface it is smoothed along the mesh, alike in all directions.
    mask : image, path, array, or a tuple for a shape
        Where there are data. Outside it, every draw is zero. A mask on a surface, or a CIFTI
        file, gives draws of the same kind.
    spacing : float, or one per axis, default=1.0
        The step of an array or shape. An image has its own affine.
    mesh : path, Nilearn mesh, a pair or dict of them, or "fsaverage5", optional
        The surface that a mask's file of vertex values lies on.

    Attributes
    ----------
    signal, smoothness, mask, affine
        As given; `mask` is a boolean array. On a surface it is flat, with the left
        hemisphere first, and `affine` is None.
    mean : array
        The signal at each voxel or vertex, shaped like `mask`.

    Examples
    --------
    >>> from nipeak.simulate import Signal, Simulator
    >>> simulator = Simulator(Signal([[20, 20]], heights=5, fwhm=6), smoothness=4, mask=(40, 40))
    >>> float(simulator.mean[20, 20])
    5.0
    """

    __module__ = "nipeak.simulate"

    def __init__(
        self,
        signal: Signal | MapSignal,
        smoothness: SmoothnessLike,
        mask: ImageLike | ArrayLike | tuple[int, ...],
        *,
        spacing: ArrayLike = 1.0,
        mesh: MeshLike = None,
    ) -> None:
        on_surface = mesh is not None or is_surface(mask)
        if on_surface or isinstance(mask, str | os.PathLike | SpatialImage):
            image = open_map(mask, "mask", mesh)
            self.mask, geometry = image.is_filled(image.read()), image.geometry
        else:
            values = np.ones(mask) if isinstance(mask, tuple) else as_floats("mask", mask)
            self.mask = as_mask(values, values.shape)
            geometry = spacing_affine(spacing, values.ndim)
        self.signal, self.affine = signal, geometry if isinstance(geometry, np.ndarray) else None
        if not self.mask.any() or (self.affine is not None and signal.ndim != self.mask.ndim):
            raise InputError(f"The mask must be {signal.ndim}D, like the signal, and not empty.")
        self._space = space = space_of(geometry, self.mask)
        given, used, self._noises = as_smoothness(smoothness), [], []
        for part in space.parts:
            own, gradient_covariance = part.smoothness_to_core(
                space.cut_smoothness(given, part) or given
            )
            used.append(own)
            self._noises.append(tools_for(part).noise(gradient_covariance))
        self.smoothness, self.mean = space.join_smoothness(used), mean_in(space, signal)

    @property
    def mask_img(self) -> Any:
        """The mask as an image.

        Examples
        --------
        >>> from nipeak.simulate import Signal, Simulator
        >>> Simulator(Signal([[5, 5, 5]], 5, 6), 4, (11, 11, 11)).mask_img.shape
        (11, 11, 11)
        """
        return self._space.image(self.mask.astype(np.uint8))

    def field(self, random_state: RandomState = None) -> Floats:
        """Draw a z field as an array, for `nipeak.infer_peaks_array`.

        Parameters
        ----------
        random_state : int or Generator, optional
            The noise's seed.

        Returns
        -------
        array
            It is shaped like `mask`.

        Examples
        --------
        >>> from nipeak.simulate import Signal, Simulator
        >>> Simulator(Signal([[20, 20]], 5, 6), 4, (40, 40)).field(random_state=0).shape
        (40, 40)
        """
        return self.mean + self._draw(np.random.default_rng(random_state))

    def z_img(self, random_state: RandomState = None) -> Any:
        """Draw a z map, for `nipeak.infer_peaks`.

        Parameters
        ----------
        random_state : int or Generator, optional
            The noise's seed.

        Returns
        -------
        Nifti1Image or SurfaceImage
            A volume is marked as z in its header. A ``SurfaceImage`` has none, so give
            ``stat="z"``.

        Examples
        --------
        >>> from nipeak.simulate import Signal, Simulator
        >>> z_img = Simulator(Signal([[5, 5, 5]], 5, 6), 4, (11, 11, 11)).z_img(random_state=0)
        >>> z_img.header.get_intent()[0]
        'z score'
        """
        image = self._space.image(self.field(random_state))
        if self.affine is not None:
            image.header.set_intent("z score")
        return image

    def subject_imgs(self, n_subjects: int, random_state: RandomState = None) -> list[Any]:
        """Draw subject maps whose one-sample t has the signal as its noncentrality.

        Parameters
        ----------
        n_subjects : int
            The study's size.
        random_state : int or Generator, optional
            The noise's seed.

        Returns
        -------
        list of images
            Each has unit variance, so the true Cohen's d is the signal over sqrt(n).

        Examples
        --------
        >>> from nipeak.simulate import Signal, Simulator
        >>> len(Simulator(Signal([[5, 5, 5]], 5, 6), 4, (11, 11, 11)).subject_imgs(12, 0))
        12
        """
        check_subjects(n_subjects)
        rng, effect = np.random.default_rng(random_state), self.mean / np.sqrt(n_subjects)
        return [
            self._space.image((effect + self._draw(rng)).astype(np.float32))
            for _ in range(n_subjects)
        ]

    def _draw(self, rng: np.random.Generator) -> Floats:
        parts = zip(self._space.parts, self._noises, strict=True)
        return self._space.join([part.to_image(draw(rng) * part.mask) for part, draw in parts])
