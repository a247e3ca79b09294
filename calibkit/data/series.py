"""Putting a table's rows in order of time, and taking one dated series from it."""

import numpy as np

from calibkit.arrays import Array
from calibkit.data.table import Table
from calibkit.errors import InputError


def show_time(time: np.datetime64) -> str:
    return str(time.astype("datetime64[m]")).removesuffix("T00:00").replace("T", " ")


class Timeline:
    """A table's distinct times, oldest first."""

    def __init__(self, table: Table, whole_days: bool = True) -> None:
        self.table = table
        stamps = table.times()
        steps = np.diff(np.unique(stamps)).astype(np.int64)
        self.step = int(np.median(steps)) if len(steps) else 86400
        if whole_days and self.step >= 82800:
            # A daily value stamped at noon or at 09:00 belongs to its date.
            stamps = stamps.astype("datetime64[D]").astype("datetime64[s]")
        self.times, self.rows, self._slot = np.unique(stamps, return_index=True, return_inverse=True)
        if len(self.times) < len(stamps) and table.reading.duplicates is None:
            again = int(np.flatnonzero(self.rows[self._slot] != np.arange(len(stamps)))[0])
            raise InputError(
                f"{table.where(again)}: the date {show_time(stamps[again])} is also on {table.row_word} "
                f"{table.lines[self.rows[self._slot[again]]]}. Remove one, or give --duplicates first, last or mean."
            )

    def values(self, column: int) -> Array:
        values = self.table.measurements(column)
        if self.table.reading.duplicates == "mean":
            present = ~np.isnan(values)
            counts = np.bincount(self._slot, present)
            return np.bincount(self._slot, np.where(present, values, 0)) / np.where(counts, counts, np.nan)
        if self.table.reading.duplicates == "last":
            return values[::-1][np.unique(self._slot[::-1], return_index=True)[1]]
        return values[self.rows]

    def where(self, position: int) -> str:
        return self.table.where(int(self.rows[min(position, len(self.rows) - 1)]))

    def on(self, times: Array, values: Array) -> Array:
        """The values at other times, and NaN where the table has none."""
        at = np.minimum(np.searchsorted(self.times, times), len(self.times) - 1)
        return np.where(self.times[at] == times, values[at], np.nan)


def observed_column(table: Table) -> int:
    """The discharge, or else the only column of numbers."""
    if "discharge" in table.reading.columns:
        return table.require(table.reading.columns["discharge"])
    column = table.find("discharge")
    if column is not None:
        return column
    candidates = table.unnamed_numbers()
    if len(candidates) != 1:
        raise InputError(
            f"{table.source} has no column that is clearly the observed flow ({', '.join(table.names[:20])}). "
            "Name it with --columns discharge=NAME."
        )
    return candidates[0]
