"""The commands that read a log. None of them runs a command or code that the log names."""

from pathlib import Path
from typing import Any

import click

from calibkit.cli import flags
from calibkit.cli.calibration import print_summary
from calibkit.errors import InputError

_LOG = click.argument("log", type=flags.FILE)


def _runs(log: Path) -> Any:
    from calibkit.log import read
    from calibkit.result import Runs

    return Runs(read(log))


@click.command()
@_LOG
@flags.AS_JSON
def show(log: Path, as_json: bool) -> None:
    """Summarise a log, finished or still running."""
    print_summary(_runs(log), as_json)


@click.command()
@_LOG
@click.option("--out", type=flags.FILE, help="The HTML file.  [default: beside the log]")
@flags.switch("--force", "Overwrite a file that is not an earlier report.")
def report(log: Path, out: Path | None, force: bool) -> None:
    """Write one self-contained HTML page about a log."""
    from calibkit.analysis.report import is_report, render_report

    out = out or log.with_suffix(".html")
    _check_not_the_log(out, log)
    flags.check_output(out, force or is_report(out))
    out.write_text(render_report(_runs(log)), encoding="utf-8")
    click.echo(out)


@click.command()
@_LOG
@click.option("--out", type=flags.FILE, required=True, help="A .csv file, or a .nc file for compressed NetCDF-4.")
@click.option(
    "--table",
    type=click.Choice(["runs", "hydrograph", "bands", "front", "schedule"]),
    default="runs",
    show_default=True,
    help="What the CSV file holds.",
)
@flags.switch("--force", "Overwrite the file if it exists.")
def export(log: Path, out: Path, table: str, force: bool) -> None:
    """Write a log as CSV or as compressed NetCDF-4."""
    from calibkit.analysis.export import export_log

    _check_not_the_log(out, log)
    flags.check_output(out, force)
    export_log(_runs(log), out, table)
    click.echo(out)


def _check_not_the_log(out: Path, log: Path) -> None:
    if out.exists() and log.exists() and out.samefile(log):
        raise InputError(f"{out} is the log itself. Choose another name.")


COMMANDS = [show, report, export]
