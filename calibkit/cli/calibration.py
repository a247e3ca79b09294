"""The commands that run a model: run, resume, simulate, check and sensitivity."""

import contextlib
import itertools
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from calibkit.cli import flags
from calibkit.errors import CalibrationError, InputError, Interrupted


def free_name(stem: str, suffix: str = ".nc") -> str:
    stem = re.sub(r"[^\w.-]+", "-", stem).strip("-.") or "run"
    names = (f"{stem}{f'-{n}' * (n > 1)}{suffix}" for n in itertools.count(1))
    return next(name for name in names if not Path(name).exists())


@contextlib.contextmanager
def _model_prints_to_stderr() -> Iterator[None]:
    """Standard output is for the result, whatever the user's model or its libraries print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def print_summary(runs: Any, as_json: bool, **more: Any) -> None:
    from calibkit.analysis import summary

    click.echo(json.dumps(summary.as_json(runs) | more) if as_json else summary.as_text(runs))


def _problem(settings: Any, quiet: bool) -> Any:
    from calibkit.analysis.summary import printable
    from calibkit.assemble import build_problem

    with _model_prints_to_stderr():
        problem = build_problem(settings)
    for note in () if quiet else problem.notes:
        click.echo(f"  {printable(note)}", err=True)
    return problem


def _calibrate(problem: Any, settings: Any, quiet: bool) -> Any:
    from calibkit.analysis.command import shell_line
    from calibkit.session import run_calibration

    if settings.out is None:
        if settings.resume:
            raise InputError("--resume needs --out, to know which log to continue.")
        settings = settings.model_copy(update={"out": free_name(f"{problem.model.name}-{settings.algo}")})
        click.echo(f"  logging to {settings.out}", err=True)
    cluster = ["--scheduler", settings.scheduler] if settings.scheduler else []
    continuing = "Continue with: " + shell_line(["calibkit", "resume", settings.out, *cluster])
    try:
        with _model_prints_to_stderr():
            result = run_calibration(problem, settings, progress=not quiet)
    except Interrupted as stopped:
        so_far = stopped.result
        standing = f" after {so_far.evaluations} runs, at {so_far.objective} {so_far.score:.6g}" if so_far else ""
        click.echo(f"Stopped{standing}. {continuing}", err=True)
        sys.exit(128 + stopped.signal_number)
    if result.stopped_by == "time":
        click.echo(f"The time is up. {continuing}", err=True)
    if result.stopped_by == "target":
        click.echo("The target score is reached.", err=True)
    return result


def _finish(result: Any, as_json: bool) -> None:
    print_summary(result._runs, as_json, stopped_by=result.stopped_by)
    model = result._runs.bundled_model if result._runs.log.attrs["model_kind"] == "cascade" else None
    if model and (broken := model.broken_constraint(result._runs.best_values)):
        raise CalibrationError(f"No schedule that meets every constraint was found. {broken}")


@click.command()
@flags.flags(flags.PROBLEM, flags.SEARCH, flags.TARGET, flags.LOGGING, flags.EFFORT)
def run(as_json: bool, quiet: bool, **given: Any) -> None:
    """Calibrate a model. Flags override a calibkit.toml."""
    settings = flags.settings_of(given)
    if isinstance(settings.data, str) and Path(settings.data).is_dir():
        from calibkit.cli.folders import run_folder

        run_folder(settings, as_json, quiet)
    else:
        _finish(_calibrate(_problem(settings, quiet), settings, quiet), as_json)


@click.command()
@click.argument("log", type=flags.FILE)
@flags.flags(flags.TARGET, flags.EFFORT)
def resume(log: Path, as_json: bool, quiet: bool, **given: Any) -> None:
    """Continue a log, or extend it to a larger --budget. This runs the model that the log names."""
    from calibkit.assemble import logged_problem
    from calibkit.config import Settings, validated
    from calibkit.log import read

    contents = read(log)
    if given["budget"] is not None and given["budget"] < len(contents):
        raise InputError(f"--budget is the total, and {log} already holds {len(contents)} runs.")
    # A time limit is for one sitting, and a target does not hold back an extension.
    dropped = {"in_python", "config", "budget", "max_time"} | ({"target"} if given["budget"] else set())
    logged = {name: value for name, value in contents.settings.items() if name not in dropped}
    stated = {name: value for name, value in given.items() if value is not None}
    settings = validated(Settings, logged | stated | {"out": log, "resume": True})
    with _model_prints_to_stderr():
        problem = logged_problem(contents, settings)
    del contents
    _finish(_calibrate(problem, settings, quiet), as_json)


@click.command()
@flags.MODEL
@click.option("--params", multiple=True, required=True, metavar="NAME=VALUE,...", help="All parameters, or a log.")
@click.option("--out", type=flags.FILE, help="The CSV file.  [default: standard output]")
@flags.switch("--force", "Overwrite the file if it exists.")
def simulate(params: tuple[str, ...], out: Path | None, force: bool, **given: Any) -> None:
    """Run a bundled rainfall-runoff model once, and write date and simulated (mm per step)."""
    import numpy as np

    from calibkit import catalogue, open_run
    from calibkit.assemble import watershed_inputs
    from calibkit.errors import unknown
    from calibkit.parameters import override
    from calibkit.spreadsheet import write_csv
    from calibkit.watershed.model import default_parameters

    settings = flags.settings_of(given)
    if not isinstance(settings.model, str) or not catalogue.is_watershed(settings.model):
        raise unknown("rainfall-runoff model", settings.model, catalogue.watershed_models())
    if out:
        flags.check_output(out, force or _is_simulation(out))
    defaults = default_parameters(settings.model)
    if "=" in params[0] and not Path(params[0]).exists():
        values = {name: flags.number(text, "--params") for name, text in flags.pairs(params, "--params").items()}
    else:
        values = {name: value for name, value in open_run(params[0]).calibkit.best.items() if name in defaults}
    parameters = override(defaults, values)
    if absent := [name for name in defaults if name not in values]:
        raise InputError(f"--params lacks {', '.join(absent)}.")
    model, catchment = watershed_inputs(settings.model, settings, needs_flow=False)
    model.check_bounds(parameters)
    click.echo("\n".join(f"  {note}" for note in catchment.notes), err=True)
    flow = model.run(np.array([parameter.low for parameter in parameters.values()]))
    flow[flow < 1e-150] = 0  # the trace that keeps the kernels' stores from underflowing
    dates = np.datetime_as_string(catchment.times, "D" if catchment.days == 1 else "m")
    with open(out, "w", newline="", encoding="utf-8") if out else contextlib.nullcontext(sys.stdout) as file:
        write_csv(file, ["date", "simulated"], zip(dates.tolist(), flow.tolist()))


def _is_simulation(path: Path) -> bool:
    """An earlier output of `simulate` is cheap to make again, so it may be replaced."""
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.readline(100).strip() in (b"date,simulated", b"")


@click.command()
@flags.PROBLEM
def check(**given: Any) -> None:
    """Run the model once, and show what was written and read, the score and the time."""
    from calibkit.trial_run import trial_run

    settings = flags.settings_of(given)
    problem = _problem(settings, quiet=False)
    with _model_prints_to_stderr():
        account, failure = trial_run(problem, settings)
    click.echo(account)
    if failure:
        raise CalibrationError(f"The run failed: {failure}")


@click.command()
@click.option("--method", type=click.Choice(["morris", "sobol"]), default="morris", show_default=True)
@flags.flags(flags.PROBLEM, flags.LOGGING, flags.EFFORT)
def sensitivity(method: str, as_json: bool, quiet: bool, **given: Any) -> None:
    """Rank the parameters by their effect on the score."""
    from calibkit.analysis import sensitivity as analysis

    settings = flags.settings_of(given | {"algo": f"sensitivity:{method}"})
    problem = _problem(settings, quiet)
    settings = analysis.design_settings(problem, settings, own_log=given["out"] is not None)
    runs = _calibrate(problem, settings, quiet)._runs
    if as_json:
        print_summary(runs, True, method=method, indices=analysis.indices(runs))
    else:
        click.echo(f"{analysis.describe(runs)}\n\nLog: {runs.log.path}")


COMMANDS = [run, resume, simulate, check, sensitivity]
