"""The promises to users and contributors: public names, flags, settings, and which layer imports which."""

import ast
import inspect
import json
import subprocess
import sys

import pytest
from helpers import ROOT

import calibkit
from calibkit.cli import commands
from calibkit.config import Settings
from calibkit.external import section
from calibkit.reservoir.description import CascadeFile, ReservoirSection
from calibkit.resources import registered
from calibkit.search import SEARCHES


def signature(function):
    arguments = inspect.signature(function).parameters.values()
    return [str(argument.replace(annotation=argument.empty)) for argument in arguments if argument.name != "self"]


def interface():
    found = {"calibkit": calibkit.__all__, "calibkit.spotpy": calibkit.spotpy.__all__}
    functions = {name: getattr(calibkit, name) for name in ("calibrate", "minimize", "open_run", "Parameter")}
    functions |= {f"spotpy.{name}.sample": getattr(calibkit.spotpy, name).sample for name in ("dds", "cdds", "auto")}
    functions["spotpy.as_setup"] = calibkit.spotpy.as_setup
    members = {name: member for name, member in vars(calibkit.Result).items() if not name.startswith("_")}
    found["Result"] = list(members)
    functions |= {f"Result.{name}": member for name, member in members.items() if callable(member)}
    found |= {name: signature(function) for name, function in functions.items()}
    every = commands.commands | {f"bench {name}": own for name, own in commands.commands["bench"].commands.items()}
    found |= {f"calibkit {name}": [p.opts[0] for p in command.params] for name, command in every.items()}
    sections = [kind for name, kind in vars(section).items() if name.endswith("Section") and name != "Section"]
    found |= {
        f"keys of {kind.__name__}": list(kind.model_fields)
        for kind in (Settings, *sections, CascadeFile, ReservoirSection)
    }
    found |= {f"options of {name}": list(registered(own).Options.model_fields) for name, own in SEARCHES.items()}
    return {name: " ".join(items) for name, items in found.items()}


def test_the_public_interface_is_as_pinned():
    """Add to the pinned file when the interface grows. Nothing that was released may leave it."""
    assert interface() == json.loads((ROOT / "tests/fixtures/interface.json").read_text())


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "calibkit").rglob("*.py")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_import_rules(path):
    layer = path.relative_to(ROOT / "calibkit").parts[0]
    used = {name.split(".")[1] for name in imports(path) if name.startswith("calibkit.")}
    if layer == "search":
        assert used <= {"search", "arrays", "errors", "resources"}
    if layer in ("watershed", "reservoir", "external", "model.py"):
        assert "search" not in used
    assert "cli" not in used or layer in ("cli", "__main__.py")


@pytest.mark.parametrize(
    ("arguments", "unwanted"),
    [("--help", "numpy pydantic"), ("run --model hymod --algo cdds", "pandas xarray matplotlib spotpy scipy.stats")],
)
def test_heavy_packages_are_imported_only_where_needed(arguments, unwanted):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "calibkit", *arguments.split()], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and "click" in imported and not imported & set(unwanted.split())
