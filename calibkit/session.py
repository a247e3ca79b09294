"""One sitting of a calibration: open or continue the log, run the harness, and clean up."""

import contextlib
import functools
import math
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from calibkit import classic, log, schema
from calibkit.algorithms import build_search, derived_seed, task_of
from calibkit.arrays import Array
from calibkit.config import Settings
from calibkit.errors import CalibrationError, InputError, Interrupted, warn
from calibkit.executors.base import Executor
from calibkit.executors.serial import Serial
from calibkit.harness import Harness, Tally
from calibkit.kept_files import KeptFiles
from calibkit.model import CompiledModel
from calibkit.objectives import to_loss
from calibkit.problem import Problem
from calibkit.recorder import Recorder
from calibkit.replay import SearchFactory, check_same_problem, replay
from calibkit.result import Result, Runs
from calibkit.search.base import Search
from calibkit.signals import StopSignal

DEFAULT_BUDGET = 1000
ExecutorFactory = Callable[[Problem, Settings, Search, StopSignal], Executor]


def choose_executor(problem: Problem, settings: Settings, search: Search, stop: StopSignal) -> Executor:
    if isinstance(problem.model, CompiledModel):
        from calibkit.executors.lanes import Lanes

        if settings.workers > 1 or settings.scheduler is not None:
            warn(f"{problem.model.name} runs many sets at once in this process, so workers are not used.")
        return Lanes(problem, lambda: search.needs_series)
    if settings.scheduler is not None:
        from calibkit.executors.dask import Dask

        return Dask(problem, settings.scheduler)
    if settings.workers > 1:
        from calibkit.executors.processes import Processes

        return Processes(problem, settings.workers)
    return Serial(problem, stop)


def _continuing(settings: Settings, contents: log.Contents) -> Settings:
    """The settings with the log's search, which must not be contradicted."""
    logged = contents.settings
    kept = {name: logged[name] for name in ("algo", "options", "seed", "trials")}
    for name, before in kept.items():
        now = getattr(settings, name)
        if name in settings.model_fields_set and now is not None and _plain(now) != _plain(before):
            raise InputError(
                f"Cannot resume {contents.path}, because this changed: {name} (was {before}, now {now}). "
                "Restore it, or start a new log."
            )
    budget = settings.budget or int(contents["planned_budget"])
    return settings.model_copy(update=kept | {"budget": max(budget, len(contents))})


def _plain(value: Any) -> str:
    """So that an option typed as text equals the same one given as a number."""
    return str(sorted((k, str(v).lower()) for k, v in value.items()) if isinstance(value, dict) else value)


def _search_factory(problem: Problem, settings: Settings) -> SearchFactory:
    def make(restart: int, spent: int, best: Array | None, budget: int, workers: int) -> Search:
        assert settings.seed is not None
        start = problem.space.start() if best is None else best
        task = task_of(problem, budget, derived_seed(settings.seed, 0, restart), workers, start, spent)
        return build_search(problem, task, settings.algo, settings.options, settings.trials)

    return make


def _drop_if_unused(path: Path, tally: Tally, kind: Any, error: BaseException | None, traceback: Any) -> None:
    """A mistake that shows only at the first proposal should not leave an empty log in the way."""
    if isinstance(error, InputError | CalibrationError) and tally.evaluations == 0:
        path.unlink(missing_ok=True)


def run_calibration(
    problem: Problem, settings: Settings, *, progress: bool = False, executor_for: ExecutorFactory = choose_executor
) -> Result:
    path = None if settings.out is None else Path(settings.out)
    if settings.resume and (path is None or settings.force):
        raise InputError("To resume, name the log with --out (log= in Python), and do not give --force.")
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(StopSignal())
        tally, previous = Tally(), None
        if path and settings.resume and path.exists():
            locked = stack.enter_context(classic.open_locked(path))
            previous = log.read(path)
            if locked.read(len(classic.MAGIC)) != classic.MAGIC:
                raise InputError(f"{path} is an exported copy. Resume the original log.")
            check_same_problem(previous, problem)
            settings = _continuing(settings, previous)
            problem.space = schema.space_of(previous)  # with the start that the logged search had
        else:
            seed = secrets.randbelow(2**31) if settings.seed is None else settings.seed
            settings = settings.model_copy(update={"seed": seed, "budget": settings.budget or DEFAULT_BUDGET})
        assert settings.budget is not None
        if settings.trials > settings.budget:
            raise InputError(f"{settings.trials} trials share the budget, which is only {settings.budget} runs.")

        make_search = _search_factory(problem, settings)
        if previous is not None and len(previous):
            search, tally = replay(previous, problem, make_search, stop)
        else:
            search = make_search(0, 0, None, settings.budget, 1)
        header = schema.header(problem, settings.for_log(), search.columns, store_simulations=path is not None)
        run_id = (header if previous is None else previous).attrs["run_id"]
        problem.model.prepare(run_id, settings.scheduler is not None)
        if cleaner := problem.model.cleaner():
            cleaner()
            stack.callback(cleaner)
        executor = executor_for(problem, settings, search, stop)
        stack.callback(executor.close)
        search.resize(settings.budget, executor.capacity())

        appender = None
        if path:
            if previous is None:
                appender = log.create(path, header, settings.force)
                stack.push(functools.partial(_drop_if_unused, path, tally))
            else:
                appender = classic.Appender(path, locked, len(previous))
                appender.set_scalar("planned_budget", settings.budget)
            stack.callback(appender.close)
        previous = None  # a million records need not be held twice
        for caution in search.cautions:
            warn(caution)
        recorder = Recorder(header, appender)
        target = -math.inf if settings.target is None else to_loss(settings.target, problem.sense)
        harness = Harness(problem, search, executor, recorder, tally, stop, settings.max_time, target)
        if path and problem.model.kind == "external":
            harness.observers.append(KeptFiles(path, fresh=tally.evaluations == 0))
        if progress:
            from calibkit.progress import Progress

            bar = Progress(problem.objectives[0].name, tally.evaluations, settings.budget, settings.max_time)
            stack.callback(bar.close)
            harness.observers.append(lambda now, _: bar.update(now.evaluations, now.failed, now.best_score))
        stopped_by = harness.run()

    result = Result(Runs(recorder.contents(), problem, tally), stopped_by)
    if stop.number:
        raise Interrupted(stop.number, result if tally.evaluations > tally.failed else None)
    return result
