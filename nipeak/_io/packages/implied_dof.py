"""The degrees of freedom that a t or F map implies, together with its conversion to z."""

import numpy as np
from scipy import special

from ..._core.arrays import Floats
from .base import Found


def implied_f_dof(f: Floats | None, z: Floats | None) -> Found[tuple[float, float]] | None:
    """Return the degrees of freedom with which one map converts to the other, if any do."""
    if f is None or z is None or f.shape != z.shape:
        return None
    # FSL's z is exact only up to 4.89.
    (usable,) = np.nonzero((z > 0.1) & (z < 4.8) & (f > 0) & np.isfinite(f))
    if len(usable) < 20:
        return None
    chosen = usable[np.argsort(z[usable])[np.linspace(0, len(usable) - 1, 100).astype(int)]]

    def misfit(rows: float, dof: float) -> Floats:
        tail = np.clip(special.fdtrc(rows, dof, f[chosen]), 1e-300, 1 - 1e-15)
        return np.asarray(-special.ndtri(tail) - z[chosen])

    from scipy import optimize  # slow to import

    both = optimize.least_squares(lambda x: misfit(*np.exp(x)), [1, 3], bounds=(-1, 16))
    rows = max(round(np.exp(both.x[0])), 1)
    one = optimize.least_squares(lambda x: misfit(rows, np.exp(x[0])), both.x[1:], bounds=(-1, 16))
    if np.abs(one.fun).max() > 1e-3:
        return None
    dof = round(float(np.exp(one.x[0])), 1)
    return Found((rows, dof), "the conversion between the F and z maps")


def implied_dof(t: Floats | None, z: Floats | None) -> float | None:
    """Return the degrees of freedom with which one map converts to the other, if any."""
    if t is None or z is None or t.shape != z.shape:
        return None
    (usable,) = np.nonzero((np.abs(z) > 1.5) & (np.abs(z) < 6))
    if len(usable) < 5:
        return None
    t, z = (np.abs(values[usable[:: len(usable) // 200 + 1]]) for values in (t, z))

    def misfit(dof: float) -> Floats:
        return np.asarray(-special.ndtri(special.stdtr(dof, -t)) - z)

    if not np.median(misfit(1)) < 0 < np.median(misfit(1e4)):
        return None
    from scipy import optimize

    dof = optimize.brentq(lambda value: np.median(misfit(value)), 1, 1e4)
    return round(dof, 1) if np.abs(misfit(dof)).max() < 1e-3 else None
