"""Commands to show to the user, quoted for their shell."""

import shlex
import subprocess
import sys
from typing import Any

from calibkit.result import Runs


def shell_line(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def _bounds(given: Any) -> str:
    if isinstance(given, dict):
        return ":".join([repr(given["low"]), repr(given["high"]), *(k for k in ("log", "integer") if given.get(k))])
    return ":".join(map(repr, given)) if isinstance(given, list) else repr(given)


def repeat_command(runs: Runs) -> str | None:
    """The command that starts the same calibration, or None where Python objects were part of it."""
    settings = runs.log.settings
    if settings.pop("in_python"):
        return None
    config = settings.pop("config", None)
    method = settings["algo"].removeprefix("sensitivity:")
    words = ["calibkit", "run"] if method == settings["algo"] else ["calibkit", "sensitivity", f"--method={method}"]
    if words[1] != "run":
        del settings["algo"]
    words += [config] if config else []
    settings["budget"] = int(runs.log["budget"][0]) if len(runs.log) else settings["budget"]
    if "parameters" in settings:
        settings["bounds"] = {
            name: _bounds(p.low if p.low == p.high else vars(p))
            for name, p in runs.space.parameters.items()
            if isinstance(settings["parameters"], dict)
            and name in settings["parameters"]
            and len(runs.space.names) <= 30
        }
    for name, value in settings.items():
        flag = "--" + {"options": "option", "constraints": "constraint"}.get(name, name).replace("_", "-")
        if name in ("format", "external", "derived", "parameters", "weights", "gauge_weights") or value in ({}, []):
            continue
        if isinstance(value, dict):
            words += [flag, ",".join(f"{key}={item}" for key, item in value.items())]
        elif name in ("constraints", "missing"):
            words += [f"{flag}={item}" for item in value]
        elif isinstance(value, list):
            words.append(f"{flag}={','.join(map(str, value))}")
        elif name != "trials" or value != 1:
            words += [flag] if value is True else [flag, str(value)]
    return shell_line(words)
