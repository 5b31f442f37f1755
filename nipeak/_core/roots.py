"""The roots of many rising functions at once: ``rising(x, *args)``, where all are (n,).

SciPy's ``elementwise.find_root`` is the same method, but importing ``scipy.optimize`` takes longer
than all the searches of an analysis.
"""

from collections.abc import Callable

import numpy as np

from .arrays import Floats

_MOST_WIDENINGS, _MOST_STEPS = 40, 200


def find_roots(rising: Callable[..., Floats], guess: Floats, args: tuple[Floats, ...]) -> Floats:
    """Return each root, searching outwards from `guess`; NaN if there is none."""
    if not len(guess):
        return guess
    near, at_near = guess.astype(float), rising(guess, *args)
    far, at_far = near.copy(), at_near.copy()
    step = -np.sign(at_near) * (2 + np.abs(guess) / 8)
    for _ in range(_MOST_WIDENINGS):
        if not (short := np.sign(at_near) * np.sign(at_far) > 0).any():
            break
        near[short], at_near[short] = far[short], at_far[short]
        far[short] += step[short]
        at_far[short] = rising(far[short], *(each[short] for each in args))
        step *= 4
    return roots_between(rising, np.array([near, far]), np.array([at_near, at_far]), args, 1e-9)


def roots_between(
    function: Callable[..., Floats],
    ends: Floats,
    values: Floats,
    args: tuple[Floats, ...],
    tolerance: float,
) -> Floats:
    """Return the roots between (2, n) `ends` with these `values`; NaN unless their signs differ.

    This is the method of Chandrupatla (1997). The root stays between the newest point a and
    another, b. The next point is interpolated through those and the last one dropped, c, if their
    inverse parabola is monotonic. Otherwise it is half way.
    """
    roots, index = np.full(ends.shape[1], np.nan), np.arange(ends.shape[1])
    (a, b), (fa, fb), share = ends, values, np.full(len(index), 0.5)
    for _ in range(_MOST_STEPS):
        best, width = np.where(np.abs(fa) < np.abs(fb), a, b), np.abs(b - a)
        enough, signs = tolerance * (1 + np.abs(best) / 100), np.sign(fa) * np.sign(fb)
        done = (signs == 0) | ((signs < 0) & (width < enough))
        roots[index[done]] = best[done]
        if not (going := (signs < 0) & ~done).any():
            break
        index, least = index[going], enough[going] / width[going] / 2
        a, b, fa, fb, share = (each[going] for each in (a, b, fa, fb, share))
        x = a + np.clip(share, least, 1 - least) * (b - a)
        fx = function(x, *(each[index] for each in args))
        (c, fc), (b, fb) = np.where(
            np.sign(fx) == np.sign(fa), [[a, fa], [b, fb]], [[b, fb], [a, fa]]
        )
        a, fa = x, fx
        with np.errstate(all="ignore"):  # infinite or equal values fail the test
            along, up = (a - b) / (c - b), (fa - fb) / (fc - fb)
            share = fa / (fc - fb) * (fc / (fa - fb) + (c - a) / (b - a) * fb / (fc - fa))
            share = np.where((up**2 < along) & ((1 - up) ** 2 < 1 - along), share, 0.5)
    return roots
