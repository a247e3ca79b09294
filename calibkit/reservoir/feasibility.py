"""Whether any schedule meets the limits on levels and outflows. They are linear in storage."""

import numpy as np

from calibkit.arrays import Array
from calibkit.reservoir.cascade import INFLOW, MAX_OUTFLOW, MIN_OUTFLOW, Cascade


def feasible_storages(cascade: Cascade, reservoirs: int, periods: int) -> Array | None:
    """Storages by (reservoir, boundary) that suit the first reservoirs in the first periods, or None."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    count, length = cascade.shape
    upstream = np.eye(count)  # 1 where the column's water reaches the row
    for reservoir, below in enumerate(cascade.downstream):
        if below >= 0:
            upstream[below] += upstream[reservoir]
    drawdown = sparse.diags(1 / cascade.volumes) @ (sparse.eye(length, length + 1) - sparse.eye(length, length + 1, 1))
    natural = upstream @ cascade.by_period[INFLOW]
    included = np.zeros((count, length), dtype=bool)
    included[:reservoirs, :periods] = True
    lowest, highest = (cascade.by_period[[MIN_OUTFLOW, MAX_OUTFLOW]] - natural)[:, included]
    outflows = LinearConstraint(sparse.kron(upstream, drawdown, "csr")[included.ravel()], lowest, highest)
    limits = cascade.storage_limits().reshape(2, -1)
    solved = milp(np.zeros(limits.shape[1]), constraints=outflows, bounds=Bounds(*limits))
    return solved.x.reshape(count, length + 1) if solved.success else None


def first_impossible(cascade: Cascade) -> tuple[int, int] | None:
    """The first reservoir, and its first period, whose limits no schedule can meet."""
    count, periods = cascade.shape
    if feasible_storages(cascade, count, periods) is not None:
        return None
    reservoir = next(m for m in range(count) if feasible_storages(cascade, m + 1, periods) is None)
    return reservoir, next(
        t for t in range(periods) if feasible_storages(cascade, reservoir + 1, t + 1) is None or t == periods - 1
    )
