"""The Python interface."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from calibkit import log as log_file
from calibkit.assemble import build_problem
from calibkit.config import Settings, load_settings, read_toml
from calibkit.errors import InputError, Interrupted
from calibkit.result import Result
from calibkit.session import run_calibration


def settings_from(model: Any, bounds: Any, given: Mapping[str, Any]) -> Settings:
    """Settings from a function's arguments, where None means not given."""
    stated = {name: value for name, value in given.items() if value is not None}
    if bounds is not None:
        stated["parameters"] = bounds
    if (
        isinstance(model, str | os.PathLike)
        and str(model).endswith(".toml")
        and "reservoirs" not in read_toml(Path(model))
    ):
        return load_settings(Path(model), stated)
    return load_settings(None, stated | {"model": model})


def calibrate(
    model: Any,
    bounds: Any = None,
    *,
    observed: Any = None,
    data: Any = None,
    objective: Any = None,
    algo: str | None = None,
    budget: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    log: str | os.PathLike[str] | None = None,
    resume: bool | None = None,
    options: Mapping[str, Any] | None = None,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Find the parameters that make a model match observations.

    >>> result = calibrate("hymod", budget=100, seed=1)
    >>> round(result.score, 2)
    0.68

    ``model`` is a bundled model's name, a function that returns the simulated series, a SPOTPY setup, or the
    path of a calibkit.toml. A function gets a dict where ``bounds`` maps names to ``(low, high)``, and an
    array where ``bounds`` is a sequence of pairs. The defaults are NSE, ``auto`` and 1,000 runs.

    No file is written unless ``log`` is given. With ``resume=True`` an existing log is continued.
    ``settings`` are the other keys of calibkit.toml, such as ``warmup``, ``validation`` or ``max_time``.
    """
    if "out" in settings:
        raise InputError("In Python the log's path is log=, not out=.")
    named = {"observed": observed, "data": data, "objective": objective, "algo": algo, "budget": budget}
    named |= {"seed": seed, "workers": workers, "out": log, "resume": resume, "options": options}
    checked = settings_from(model, bounds, named | settings)
    if log is None:
        checked = checked.model_copy(update={"out": None, "resume": bool(resume)})
    try:
        return run_calibration(build_problem(checked), checked, progress=progress)
    except Interrupted as stopped:
        if log is not None:
            print(f"Stopped. To continue {log}, make the same call with resume=True.", file=sys.stderr)
        raise stopped.for_caller() from None


def minimize(function: Callable[..., float], bounds: Any, **settings: Any) -> Any:
    """Minimise a function that returns one number. Takes `calibrate`'s keywords; gives scipy's OptimizeResult.

    >>> minimize(lambda x: (x[0] - 3) ** 2, [(1, 9)], algo="cdds", budget=300, seed=1).x.round(1)
    array([3.])
    """
    from scipy.optimize import OptimizeResult

    if settings.get("direction", "minimize") != "minimize":
        raise InputError("minimize takes no other direction. Use calibrate to maximise.")
    result = calibrate(function, bounds, **settings)
    return OptimizeResult(
        x=np.array(list(result.best.values()), dtype=float),
        fun=result.score,
        nfev=result.evaluations,
        success=True,
        message=f"Stopped by the {result.stopped_by}.",
        result=result,
    )


def open_run(path: str | os.PathLike[str]) -> Any:
    """A log, finished or still running, as an xarray.Dataset. Its ``.calibkit`` is the `Result`."""
    from calibkit.analysis.dataset import to_dataset

    return to_dataset(log_file.read(Path(path)))
