"""`auto`: the search with nothing to tune. docs/auto.md explains the method."""

from typing import Any

from calibkit.search.base import Batches, BatchSearch, Task
from calibkit.search.scalar_search import ScalarSearch
from calibkit.search.series_search import SeriesSearch

# Descents on the series have found what they can long before this; the rest goes to a cheaper search.
_SERIES_RUNS_A_PARAMETER = 300


class Auto(BatchSearch):
    """Uses the whole simulated series where there is one, and the loss alone where there is not.

    >>> search = Auto(Task.box([-5, -5], [5, 5], budget=60, seed=1))
    >>> losses = []
    >>> while search.remaining > 0:
    ...     ticket, points = search.asked, search.ask(1)
    ...     losses.append(((points - 2) ** 2).sum(axis=1))
    ...     _ = search.tell(ticket, points, losses[-1])
    >>> bool(min(losses) < 1e-3)
    True
    """

    title = "learns from each run's whole series; the fewest runs, and nothing to tune"

    def __init__(self, task: Task, options: Any = None) -> None:
        super().__init__(task, options)
        self.needs_series = task.series is not None

    def batches(self) -> Batches:
        best = None
        if self.needs_series:
            series = SeriesSearch(self)
            yield from series.batches(until=_SERIES_RUNS_A_PARAMETER * max(self.task.size, 7))
            best, self.needs_series = series.found(), False
            del series
        yield from ScalarSearch(self, best).batches()
