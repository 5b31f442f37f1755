"""The paper's approximation to the chance of discovering a true peak."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._core.arrays import Floats
from .._core.detection.null_model import NullModel
from .._core.laws.gaussian import GAUSSIAN
from .._errors import InputError
from .._options import check_choice, check_number
from .._studies.arrays import as_floats


def approximate_power(
    height: ArrayLike,
    signal_fwhm: ArrayLike,
    noise_fwhm: ArrayLike,
    *,
    ndim: int = 3,
    threshold: float | None = None,
    pre_threshold: float = 3.1,
    alpha: float = 0.05,
    gamma: float = 0.0,
) -> float | Floats:
    """Return the probability that a Gaussian bump gives a discovery in a z map.

    The formula assumes a sharp peak, and understates the power for a wide, low one;
    :doc:`/paper` compares it with simulation. For a t map, simulate instead.

    Parameters
    ----------
    height : float or array
        The true height mu; Cohen's d times sqrt(n) for a one-sample test.
    signal_fwhm, noise_fwhm : float, or one per axis
        The widths of the bump and of the noise's kernel, in the same units.
    ndim : {1, 2, 3}, default=3
        The field's dimension.
    threshold : float, optional
        The height threshold u, on the z scale.
    pre_threshold, alpha : float, default=3.1 and 0.05
        Without a `threshold`, it is that of the truncated Gaussian test with these.
    gamma : float, default=0.0
        The added noise's variance, for carve and split.

    Returns
    -------
    float or array
        The power at each `height`.

    See Also
    --------
    nipeak.PeakResult.plan_replication : The subjects that a replication of found peaks needs.

    Notes
    -----
    With C the bump's curvature, e = max(u - mu, 0), H = C + e Lambda and s = tr(H^-1 Lambda) / 2,
    it is sqrt(det H / det C) exp(-e s) Psi(u - mu - s).

    References
    ----------
    Green, A. and Taylor, J. (2025). Inference for location and height of peaks of a standardized
    field after selection. arXiv:2512.04059.

    Examples
    --------
    >>> from nipeak.simulate import approximate_power
    >>> approximate_power([3, 4, 5], signal_fwhm=12, noise_fwhm=8).round(2)
    array([0.26, 0.62, 0.89])
    """
    check_choice("ndim", ndim, (1, 2, 3))
    heights = as_floats("height", height)
    heights = heights / np.sqrt(1 + (check_number("gamma", gamma, 0) if gamma else 0))
    signal, noise = as_floats("signal_fwhm", signal_fwhm), as_floats("noise_fwhm", noise_fwhm)
    positive = all(
        (np.isfinite(values) & (values > 0)).all() for values in (heights, signal, noise)
    )
    if not positive or not {signal.shape, noise.shape} <= {(), (ndim,)}:
        raise InputError(
            f"height and both widths must be positive, with one width or {ndim} of each."
        )
    if threshold is None:
        pre_threshold = check_number("pre_threshold", pre_threshold, 0)
        null = NullModel(pre_threshold, np.zeros(ndim + 1), GAUSSIAN, 1)
        threshold = null.threshold("pcer", check_number("alpha", alpha, 0, 1), np.empty(0))
    threshold = check_number("threshold", threshold, 0)

    curvature = heights[..., None] * np.broadcast_to(2 * (noise / signal) ** 2, ndim)  # over Lambda
    excess = np.maximum(threshold - heights, 0)
    selected = curvature + excess[..., None]
    shift = (1 / selected).sum(axis=-1) / 2
    power = np.sqrt((selected / curvature).prod(axis=-1)) * np.exp(-excess * shift)
    power = np.minimum(power * special.ndtr(heights + shift - threshold), 1)
    return float(power) if power.ndim == 0 else np.asarray(power)
