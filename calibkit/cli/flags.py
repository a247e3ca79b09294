"""The flags that commands share, and their translation into settings."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from calibkit.errors import InputError

Decorator = Callable[[Any], Any]
FILE = click.Path(path_type=Path)


def flags(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _flag(name: str, metavar: str, text: str, kind: Any = str, multiple: bool = False) -> Decorator:
    return click.option(name, metavar=metavar, help=text, type=kind, multiple=multiple)


def _choice(name: str, choices: str, text: str) -> Decorator:
    return click.option(name, type=click.Choice(choices.split()), help=text)


def switch(name: str, text: str) -> Decorator:
    return click.option(name, is_flag=True, help=text)


AS_JSON = click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
MODEL = flags(
    click.argument("config", required=False, type=FILE, metavar="[CALIBKIT.TOML]"),
    _flag("--model", "NAME", "A bundled model, file.py:function, file.py:spot_setup or a cascade's .toml."),
    _flag("--data", "PATH", "The forcing, with the flow if it is there. For `run` also a folder of catchments."),
    _flag("--observed", "PATH", "The observed flow, joined to the forcing by date."),
    _flag("--area", "KM2", "Catchment area, to convert flow in m³/s, l/s or ft³/s.", float),
    _flag("--latitude", "DEGREES", "To estimate potential evaporation from temperature.", float),
    _choice("--pet", "oudin hargreaves", "Estimate potential evaporation this way."),
    _flag("--bands", "M,M,...", "Snow bands of equal area: heights above the level of the temperature."),
    _flag("--columns", "ROLE=NAME,...", "Which column is date, precip, pet, temp or discharge.", multiple=True),
    _flag("--units", "ROLE=UNIT,...", "A column's unit, as in discharge=m3/s.", multiple=True),
    _choice("--date-order", "dmy mdy ymd", "For dates that could be read two ways."),
    _choice("--decimal", "point comma", "For numbers that could be read two ways."),
    _flag("--encoding", "NAME", "For a text file in an unusual code page."),
    _flag("--sheet", "NAME", "For a workbook with several series."),
    _flag("--missing", "NUMBER", "Another code for a missing value.", float, multiple=True),
    _choice("--duplicates", "first last mean", "What to take where a date occurs twice."),
    switch("--fill-gaps", "Fill gaps in the forcing: no precipitation, and the rest interpolated."),
)
PROBLEM = flags(
    MODEL,
    _flag("--year", "NAME", "The inflows of a cascade: wet, normal or dry for qingjiang."),
    _flag("--dimensions", "N", "The size of a test function.  [default: 30]", int),
    _flag("--bounds", "NAME=LOW:HIGH,...", "Add :log or :integer; one number fixes it.", multiple=True),
    _flag("--start", "NAME=VALUE,...", "A starting point, or a log whose best run is one."),
    _flag("--constraint", "TEXT", "Such as 'k1 > k2'. A set that breaks it costs no run.", multiple=True),
    _flag("--objective", "TEXT", "Such as kge, nse:log, 0.7*kge+0.3*nse:log or file.py:name.  [default: nse]"),
    _choice("--direction", "maximize minimize", "For your own objective, or a model that gives one number."),
    _flag("--warmup", "STEPS", "Steps that are not scored.  [default: a year for bundled models]", int),
    _flag("--calibration", "FROM:TO", "The period to fit, such as 2000:2008."),
    _flag("--validation", "FROM:TO", "A period that is scored but not fitted."),
)
EFFORT = flags(
    _flag("--budget", "RUNS", "Model runs in all.  [default: 1000]", int),
    _flag("--max-time", "TIME", "Start no run after this long, such as 90s, 45m or 2h."),
    _flag("--workers", "N", "Runs at the same time, for external and Python models.", int),
    _flag("--scheduler", "ADDRESS", "Run on this Dask cluster."),
    switch("--quiet", "Print no progress."),
    AS_JSON,
)
TARGET = _flag("--target", "SCORE", "Stop at the first run that scores this well.", float)
LOGGING = flags(
    _flag("--seed", "N", "Makes the run repeatable.  [default: drawn, and printed]", int),
    _flag("--out", "PATH", "The log.  [default: a free name]"),
    switch("--resume", "Continue the log if it exists."),
    switch("--force", "Overwrite the log if it exists."),
)
SEARCH = flags(
    _flag("--algo", "NAME", "The search; see `calibkit list`.  [default: auto]"),
    _flag("--option", "NAME=VALUE", "A setting of the search, such as map=tent.", multiple=True),
    _flag("--trials", "N", "Independent searches that share the budget and the log.", int),
)


def pairs(texts: tuple[str, ...], flag: str) -> dict[str, str]:
    found = {}
    for item in (item for text in texts for item in re.split(r",(?=[^,=]+=)", text)):
        name, equals, value = item.partition("=")
        if not equals or not name.strip():
            raise InputError(f"{flag} takes NAME=VALUE, not {item!r}.")
        found[name.strip()] = value.strip()
    return found


def number(text: str, flag: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a number.") from None


def _bounds(text: str) -> Any:
    low, *rest = text.split(":")
    if not rest:
        return number(low, "--bounds")
    return {"low": number(low, "--bounds"), "high": number(rest[0], "--bounds"), **dict.fromkeys(rest[1:], True)}


def settings_of(given: dict[str, Any]) -> Any:
    """The settings from a command's flags, over its calibkit.toml if it has one."""
    from calibkit.config import load_settings

    stated = {name: value for name, value in given.items() if value is not None and value is not False and value != ()}
    config = stated.pop("config", None)
    if config is None and "model" not in stated and Path("calibkit.toml").exists():
        config = Path("calibkit.toml")
    for flag, key in (("columns", "columns"), ("units", "units"), ("option", "options")):
        if flag in stated:
            stated[key] = pairs(stated.pop(flag), f"--{flag}")
    if "bounds" in stated:
        stated["parameters"] = {name: _bounds(text) for name, text in pairs(stated.pop("bounds"), "--bounds").items()}
    if "=" in stated.get("start", "") and not Path(stated["start"]).exists():
        stated["start"] = {name: number(text, "--start") for name, text in pairs((stated["start"],), "--start").items()}
    if "bands" in stated:
        stated["bands"] = [number(text, "--bands") for text in stated["bands"].split(",")]
    if "constraint" in stated:
        stated["constraints"] = list(stated.pop("constraint"))
    return load_settings(config, stated)


def check_output(path: Path, force: bool) -> None:
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}.")
    if path.exists() and not force:
        raise InputError(f"{path} exists. Overwrite it with --force, or choose another name.")
