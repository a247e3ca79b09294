"""A cascade as arrays, with its reservoirs in order from upstream to downstream."""

from typing import NamedTuple

import numpy as np

from calibkit.arrays import Array

# Rows of `Cascade.by_period`. Level limits hold at the end of the period.
PERIOD_ROWS = (
    "inflow", "min_level", "max_level", "min_outflow", "max_outflow", "max_turbine_flow",
    "min_power", "max_power", "guaranteed_power", "benefit",
)  # fmt: skip
(INFLOW, MIN_LEVEL, MAX_LEVEL, MIN_OUTFLOW, MAX_OUTFLOW, MAX_TURBINE, MIN_POWER, MAX_POWER, GUARANTEED, BENEFIT) = (
    range(10)
)
# Rows of `Cascade.curves`. Short curves are padded with their last point.
LEVELS, STORAGES, OUTFLOWS, TAILWATERS = range(4)
NO_LIMIT = 1e12


class Cascade(NamedTuple):
    """Levels in m, storage in million m³, flow in m³/s and power in MW."""

    by_period: Array  # (row, reservoir, period)
    curves: Array  # (row, reservoir, point)
    ends: Array  # (reservoir, start and end level)
    coefficients: Array  # kW for each m³/s and m of head
    downstream: Array  # the reservoir that takes the outflow, or -1
    hours: Array
    volumes: Array  # the storage that a unit of flow fills in each period
    penalty: Array  # the paper's H and k

    @property
    def shape(self) -> tuple[int, int]:
        return self.by_period.shape[1:]

    def storage(self, reservoir: int, levels: Array) -> Array:
        return np.interp(levels, self.curves[LEVELS, reservoir], self.curves[STORAGES, reservoir])

    def level(self, reservoir: int, storages: Array) -> Array:
        return np.interp(storages, self.curves[STORAGES, reservoir], self.curves[LEVELS, reservoir])

    def storage_limits(self) -> Array:
        """(lowest and highest, reservoir, boundary), with the first and last boundary fixed."""
        count, periods = self.shape
        levels = np.empty((2, count, periods + 1))
        levels[:, :, 1:] = self.by_period[[MIN_LEVEL, MAX_LEVEL]]
        levels[:, :, [0, -1]] = self.ends
        return np.stack([self.storage(reservoir, levels[:, reservoir]) for reservoir in range(count)], axis=1)
