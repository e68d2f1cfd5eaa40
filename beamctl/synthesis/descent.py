"""Quasi-Newton descent, and the smooth maximum that it works on."""

from collections.abc import Callable

import numpy as np

from beamctl.model.units import Floats


def descend(
    cost: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    steps: int,
    bounds: Floats | None = None,
) -> tuple[Floats, float]:
    """L-BFGS on a cost that returns its gradient too. `bounds` is [variable, (low, high)]."""
    from scipy.optimize import Bounds, minimize

    result = minimize(
        cost,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=None if bounds is None else Bounds(*bounds.T),
        options={"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-10, "gtol": 1e-8},
    )
    return result.x, float(result.fun)


def soft_maximum(levels: Floats, power: float) -> tuple[float, Floats]:
    """ln of the p-norm, which nears ln max as p grows; and its slope against each ln level."""
    highest = max(float(levels.max()), 1e-150)
    shares = np.zeros(len(levels))
    # The rest add nothing, and their powers would be slow subnormal numbers.
    near = np.flatnonzero(levels >= highest * np.exp(-20 / power))
    shares[near] = (levels[near] / highest) ** power
    total = max(float(shares.sum()), 1.0)
    return float(np.log(highest) + np.log(total) / power), shares / total
