"""The commands that start a project: list, init and import."""

import shutil
from pathlib import Path

import click

from calibkit.cli import flags
from calibkit.errors import InputError, unknown
from calibkit.resources import bundled, registered


def _set_ups() -> list[str]:
    return sorted(file.parent.name for file in bundled("models").glob("*/calibkit.toml"))


@click.command("list")
@click.argument("name", required=False)
def list_(name: str | None) -> None:
    """List what is bundled, or one model's parameters, or one algorithm's options."""
    import textwrap

    from calibkit import catalogue
    from calibkit.analysis.summary import aligned
    from calibkit.bench.functions import FUNCTIONS
    from calibkit.metrics import METRICS, TRANSFORMS
    from calibkit.search import SEARCHES
    from calibkit.search.chaos import MAPS
    from calibkit.spotpy.algorithm_table import SUPPORTED

    if name:
        click.echo(aligned(_details(name)))
        return
    tables = {
        "Models": catalogue.watershed_models() | catalogue.CASCADES,
        "Algorithms": {algo: registered(reference).title for algo, reference in SEARCHES.items()},
        "Objectives": {key: metric.title for key, metric in METRICS.items()} | {"loglik": "Gaussian log-likelihood"},
        "Datasets": {key: dataset.title for key, dataset in catalogue.DATASETS.items()},
    }
    lists = {
        "SPOTPY's algorithms": [f"spotpy:{algo}" for algo in SUPPORTED],
        "Transforms, as in nse:log": TRANSFORMS,
        "Chaotic maps, as in --option map=tent": MAPS,
        "Test functions, also as shifted-NAME": FUNCTIONS,
        "Set-ups for `calibkit init`": _set_ups(),
    }
    sections = [f"{title}\n{aligned(list(table.items()))}" for title, table in tables.items()]
    for title, names in lists.items():
        listed = textwrap.fill(
            ", ".join(names), 100, initial_indent="  ", subsequent_indent="  ", break_on_hyphens=False
        )
        sections.append(f"{title}\n{listed}")
    click.echo("\n\n".join(sections))


def _details(name: str) -> list[tuple[str, ...]]:
    from calibkit import catalogue
    from calibkit.algorithms import search_class
    from calibkit.search import ALIASES, SEARCHES
    from calibkit.watershed.model import default_parameters

    rows: list[tuple[str, ...]]
    if catalogue.is_watershed(name):
        rows = [(n, f"{p.low:g}", f"{p.high:g}", p.units) for n, p in default_parameters(name).items()]
        return [("parameter", "low", "high", "units"), *rows]
    if name not in SEARCHES and name not in ALIASES and ":" not in name:
        raise unknown("rainfall-runoff model or algorithm", name, [*catalogue.watershed_models(), *SEARCHES])
    options = search_class(name).Options.model_fields.items()
    rows = [
        (key, "" if field.default is None else str(field.default), field.description or "") for key, field in options
    ]
    return [("option", "default", ""), *rows] if rows else [(f"{name} has no options.",)]


@click.command()
@click.argument("name")
@click.argument("folder", required=False, type=flags.FILE)
def init(name: str, folder: Path | None) -> None:
    """Copy the set-up NAME into a new FOLDER, as the start of a project."""
    from calibkit.analysis.command import shell_line

    if name not in _set_ups():
        raise unknown("set-up", name, _set_ups())
    source, folder = bundled("models") / name, folder or Path(name)
    files = [file for file in source.rglob("*") if file.is_file() and "__pycache__" not in file.parts]
    targets = [folder / file.relative_to(source) for file in files]
    for target in targets:
        if target.exists() or folder.is_file():
            raise InputError(f"{folder if folder.is_file() else target} exists. Name another folder.")
    for file, target in zip(files, targets):
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, target)  # not the permissions, since the installation may be read-only
    click.echo(f"Made {folder}. Run it with: {shell_line(['calibkit', 'run', str(folder / 'calibkit.toml')])}")


@click.command("import")
@click.argument("control_file", type=flags.FILE)
@flags.switch("--force", "Overwrite the calibkit.toml beside it.")
def import_(control_file: Path, force: bool) -> None:
    """Write a calibkit.toml beside a PEST control file or an OSTRICH ostIn.txt."""
    from calibkit.analysis.summary import printable
    from calibkit.external.importing import import_control_file

    text, left_behind = import_control_file(control_file)
    out = control_file.with_name("calibkit.toml")
    flags.check_output(out, force)
    out.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {out}. Try it with `calibkit check`.")
    if left_behind:
        click.echo("Not carried over:\n" + "\n".join(f"  {printable(item)}" for item in left_behind))


COMMANDS = [list_, init, import_]
