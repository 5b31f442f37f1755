"""The noise's smoothness, as users give it and read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from nibabel.affines import voxel_sizes
from numpy.typing import ArrayLike

from .._core.arrays import FOUR_LN_2, Bools, Floats, determinant, positive_definite
from .._errors import InputError
from .geometry import BrainModels, Cortex, make_image, transform_forms


def _numbers(name: str, value: ArrayLike) -> Floats:
    try:
        return np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, but got {value!r}.") from None


@dataclass(frozen=True, eq=False, repr=False)
class Smoothness:
    """The noise's smoothness: an FWHM, or the covariance of its gradient (the paper's Lambda).

    Make one with `from_fwhm`, `from_gradient_covariance` or `nipeak.estimate_smoothness`. That
    of a whole CIFTI file also has ``cortex`` and ``subcortex``, each a `Smoothness` or None.

    Examples
    --------
    >>> from nipeak import Smoothness
    >>> Smoothness.from_fwhm(8)
    Smoothness(fwhm=(8.00, 8.00, 8.00))
    """

    __module__ = "nipeak"

    # A user's widths (0-d if isotropic) have no matrix until a space gives them their axes.
    _fwhm: Floats
    _matrix: Floats | None = None
    _affine: Floats | None = None

    def __post_init__(self) -> None:
        if not isinstance(self._fwhm, np.ndarray):
            raise InputError(
                "Make a Smoothness with Smoothness.from_fwhm, not by calling the class."
            )

    @classmethod
    def from_fwhm(cls, fwhm: ArrayLike) -> Self:
        """Describe noise smoothed by a Gaussian kernel.

        Parameters
        ----------
        fwhm : float, or one float per voxel axis
            The kernel's full width at half maximum, in mm. It is the width of the
            noise as it ended up, which exceeds the smoothing that you applied.
            AFNI's ACF width is sqrt(2) times this one.

        Returns
        -------
        Smoothness
            The same throughout the map.

        Examples
        --------
        >>> from nipeak import Smoothness
        >>> Smoothness.from_fwhm([8, 8, 10])
        Smoothness(fwhm=(8.00, 8.00, 10.00))
        """
        widths = _numbers("fwhm", fwhm)
        are_positive = (np.isfinite(widths) & (widths > 0)).all()
        if widths.ndim > 1 or not 1 <= widths.size <= 3 or not are_positive:
            raise InputError(
                f"fwhm must be a positive width in mm, or one per axis, but got {fwhm!r}."
            )
        return cls(widths.reshape(()) if widths.size == 1 else widths)

    @classmethod
    def from_gradient_covariance(cls, matrix: ArrayLike) -> Self:
        """Give Lambda itself, along world axes and per mm squared.

        Parameters
        ----------
        matrix : (d, d) or (..., d, d) array
            One symmetric positive definite matrix, or one for each voxel of the map. What lies
            outside the mask is ignored.

        Returns
        -------
        Smoothness
            It is local if there is a matrix for each voxel.

        Examples
        --------
        >>> import nipeak, numpy as np
        >>> nipeak.Smoothness.from_gradient_covariance(4 * np.log(2) / 8**2 * np.eye(3))
        Smoothness(fwhm=(8.00, 8.00, 8.00))
        """
        values = _numbers("The gradient covariance", matrix)
        d = values.shape[-1] if values.ndim else 0
        if not 1 <= d <= 3 or values.shape[-2:] != (d, d) or values.ndim not in (2, d + 2):
            raise InputError(
                "The gradient covariance must have shape (d, d), or the map's shape followed "
                f"by (d, d), but has shape {values.shape}."
            )
        usable = is_covariance(values)
        if not usable.any():
            raise InputError(
                "The gradient covariance is not symmetric positive definite. For a Gaussian "
                "kernel it is diagonal, with 4 ln 2 / FWHM**2; or use Smoothness.from_fwhm."
            )
        return cls(np.sqrt(FOUR_LN_2 / np.diag(values[usable].mean(axis=0))), values)

    @property
    def fwhm(self) -> Floats:
        """Width in mm along each voxel axis; of the mean matrix, if it varies.

        A matrix that is not yet part of a result has only world axes to go by.

        Examples
        --------
        >>> from nipeak import Smoothness
        >>> Smoothness.from_fwhm(8).fwhm
        array([8., 8., 8.])
        """
        return np.full(3, self._fwhm) if self._fwhm.ndim == 0 else self._fwhm.copy()

    @property
    def gradient_covariance(self) -> Floats:
        """Lambda along world axes, per mm squared: ``(d, d)``, or ``(*map_shape, d, d)``.

        Examples
        --------
        >>> from nipeak import Smoothness
        >>> Smoothness.from_fwhm(8).gradient_covariance.diagonal().round(3)
        array([0.043, 0.043, 0.043])
        """
        matrix = np.diag(FOUR_LN_2 / self.fwhm**2) if self._matrix is None else self._matrix.view()
        matrix.flags.writeable = False
        return matrix

    @property
    def is_local(self) -> bool:
        """Whether there is a matrix for each voxel.

        Examples
        --------
        >>> from nipeak import Smoothness
        >>> Smoothness.from_fwhm(8).is_local
        False
        """
        return self._matrix is not None and self._matrix.ndim > 2

    def fwhm_img(self) -> Any:
        """Return an image of the local FWHM.

        Returns
        -------
        Nifti1Image or SurfaceImage
            The geometric mean of the widths, in mm; zero off the mask.

        Raises
        ------
        InputError
            If the smoothness is not local, or its grid is not known.

        Examples
        --------
        >>> from nipeak.simulate import example_result
        >>> widths = example_result().smoothness.fwhm_img().get_fdata()
        >>> round(widths[widths > 0].mean())
        14
        """
        if not self.is_local or self._affine is None:
            raise InputError(
                "Only a local smoothness on a known grid has an image. Estimate it from "
                "residuals, or read the single width from .fwhm."
            )
        return make_image(self._widths().astype(np.float32), self._affine)

    def _widths(self) -> Floats:
        """Return the local FWHM at each site, in the image's layout."""
        assert self._affine is not None
        axes = self._affine[:-1, :-1] / voxel_sizes(self._affine)
        axes = axes[:, np.isfinite(self._fwhm)]
        roughness = np.nan_to_num(determinant(transform_forms(self.gradient_covariance, axes)))
        with np.errstate(divide="ignore", invalid="ignore"):
            width = np.sqrt(FOUR_LN_2) * roughness ** (-0.5 / axes.shape[1])
        return np.where(roughness > 0, width, 0)

    def _of_part(self, kind: str) -> "Smoothness | None":
        """Return the smoothness in one kind of part of a whole CIFTI file, if this gives it."""
        return self

    def __repr__(self) -> str:
        widths = ", ".join(f"{width:.2f}" for width in self.fwhm)
        return f"Smoothness(fwhm=({widths}){', local' if self.is_local else ''})"


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceSmoothness(Smoothness):
    """The smoothness along a surface.

    `fwhm` is one width, and `gradient_covariance` is 2 x 2, in each vertex's tangent plane.
    """

    _cortex: Cortex | None = None
    _mask: Bools | bool = True

    def fwhm_values(self) -> Floats:
        """Return the FWHM in mm (geometric mean) at each vertex, zero off the mask."""
        roughness = np.sqrt(determinant(self.gradient_covariance))
        return np.asarray(self._mask * np.sqrt(FOUR_LN_2 / roughness))

    _widths = fwhm_values

    def fwhm_img(self) -> Any:
        """Return a ``SurfaceImage`` of `fwhm_values`."""
        if not self.is_local or self._cortex is None:
            return super().fwhm_img()
        return self._cortex.image(self.fwhm_values().astype(np.float32))

    def _of_part(self, kind: str) -> Smoothness | None:
        return self if kind == "surface" else None


@dataclass(frozen=True, eq=False, repr=False)
class GrayordinateSmoothness(Smoothness):
    """The smoothness in a whole CIFTI file.

    `fwhm` and `gradient_covariance` are those of the `cortex`, if it was analysed.
    """

    _models: BrainModels | None = None
    _parts: Mapping[str, Smoothness] = field(default_factory=dict)

    @classmethod
    def of(cls, models: BrainModels, parts: Mapping[str, Smoothness]) -> Self:
        """Join the smoothness of each kind of part."""
        first = next(iter(parts.values()))
        return cls(first._fwhm, first._matrix, None, models, parts)

    @property
    def cortex(self) -> Smoothness | None:
        """The smoothness along the surface; None if no vertex was analysed."""
        return self._of_part("surface")

    @property
    def subcortex(self) -> Smoothness | None:
        """The smoothness within the subcortical structures; None if no voxel was analysed."""
        return self._of_part("volume")

    def _of_part(self, kind: str) -> Smoothness | None:
        return self._parts.get(kind)

    def fwhm_img(self) -> Any:
        """Return an image of the local FWHM in mm in both parts, zero off the mask."""
        if not self.is_local or self._models is None:
            return super().fwhm_img()
        widths = {kind: part._widths() for kind, part in self._parts.items() if part.is_local}
        return self._models.image(self._models.join(**widths).astype(np.float32))

    def __repr__(self) -> str:
        return f"Smoothness(cortex={self.cortex}, subcortex={self.subcortex})"


def is_covariance(matrices: Floats) -> Bools:
    """Return which of (..., d, d) matrices are finite, symmetric and positive definite."""
    with np.errstate(invalid="ignore", over="ignore"):
        skew = np.abs(matrices - matrices.swapaxes(-1, -2)).max(axis=(-2, -1))
        size = np.einsum("...ii->...", matrices)
        return np.asarray(np.isfinite(size) & (skew <= 1e-5 * size) & positive_definite(matrices))


def as_smoothness(given: Smoothness | ArrayLike) -> Smoothness:
    """Return a ``smoothness`` argument as a `Smoothness`. Numbers are widths in mm."""
    return given if isinstance(given, Smoothness) else Smoothness.from_fwhm(given)
