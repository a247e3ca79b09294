"""Building the search that the settings name, for a problem."""

from dataclasses import replace
from typing import Any

import numpy as np

from calibkit.arrays import Array
from calibkit.config import validated
from calibkit.errors import InputError, unknown
from calibkit.problem import Problem
from calibkit.resources import registered
from calibkit.search import ALIASES, FAMILIES, SEARCHES
from calibkit.search.base import Search, Task
from calibkit.search.wrappers import Constrained, Trials, share
from calibkit.series_loss import series_loss
from calibkit.spotpy.algorithm_table import UNSUPPORTED


def search_class(algo: str) -> type[Search]:
    family, _, member = ALIASES.get(algo, algo).partition(":")
    if family in SEARCHES and not member:
        return registered(SEARCHES[family])
    if family not in FAMILIES or not member:
        raise unknown("algorithm", algo, [*SEARCHES, *ALIASES, "spotpy:NAME"])
    if family == "spotpy" and member.lower() in UNSUPPORTED:
        raise InputError(f"SPOTPY's {member} cannot run in calibkit, because {UNSUPPORTED[member.lower()]}.")
    members = registered(FAMILIES[family])
    if member not in members:
        raise unknown("algorithm", algo, [f"{family}:{name}" for name in members])
    return members[member]


def derived_seed(seed: int, *keys: int) -> int:
    """An independent seed for a trial or a restart. The first of them keeps the user's."""
    return int(np.random.SeedSequence([seed, *keys]).generate_state(1)[0]) if any(keys) else seed


def task_of(problem: Problem, budget: int, seed: int, workers: int, start: Array | None, spent: int) -> Task:
    space = problem.space
    if not space.free.any():
        raise InputError("Every parameter is fixed, so there is nothing to calibrate. Use `calibkit simulate`.")
    return Task(
        low=space.points(space.low),
        high=space.points(space.high),
        integer=(space.integer & ~space.log)[space.free],
        logarithmic=space.log[space.free],
        names=tuple(name for name, free in zip(space.names, space.free) if free),
        budget=budget,
        seed=seed,
        workers=workers,
        start=start,
        spent=spent,
        objectives=len(problem.objectives),
        series=series_loss(problem),
    )


def build_search(problem: Problem, task: Task, algo: str, options: dict[str, Any], trials: int) -> Search:
    kind = search_class(algo)
    if kind.multi_objective and not 2 <= task.objectives <= 3:
        raise InputError(f"{algo} needs two or three objectives, such as --objective nse,nse:log.")
    if task.objectives > 1 and not kind.multi_objective:
        raise InputError(f"{algo} takes one objective. Use --algo padds, or a sum such as 0.5*nse+0.5*nse:log.")
    if trials > 1 and kind.columns:
        raise InputError(f"{algo} has its own chains, and takes no --trials.")
    checked = validated(kind.Options, options, f"option of {algo}")
    search: Search
    if trials == 1:
        search = kind(task, checked)
    else:
        tasks = [
            replace(
                task,
                budget=share(task.budget - task.spent, trials, trial),
                spent=0,
                seed=derived_seed(task.seed, trial),
                start=None if trial and task.spent else task.start,
            )
            for trial in range(trials)
        ]
        search = Trials(task, [kind(own, checked) for own in tasks])
    if problem.constraints:
        return Constrained(search, lambda point: problem.feasible(problem.space.values(point[None])[0]))
    return search
