"""The command `rbmw`. A command imports the solver when it runs, so help and errors are quick."""

import atexit
import gc
import os
from typing import Annotated

import typer

# OpenBLAS's threads otherwise spin for a tenth of a second whenever they are started.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")

from rbmw.cli import check, compare, evaluate, field, modes, power, report, scatter, sweep, tune
from rbmw.cli.session import run_session

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 done; 2 bad input; 3 tolerance not reached, with the results written "
    "and marked so; 1 anything else.",
)
app.command("sweep")(sweep.sweep)
app.command("modes")(modes.modes)
app.command("compare")(compare.compare)
app.command("check")(check.check)
app.command("eval")(evaluate.evaluate)
app.command("field")(field.field)
app.command("power")(power.power)
app.command("report")(report.report)
app.command("tune")(tune.tune)
app.command("yield")(scatter.scatter)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"rbmw {version('rbmw')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Fast frequency sweeps of 3D microwave circuits, with an error bound."""


def main() -> None:
    """Run the command line and exit."""
    # Imports make many objects and no garbage, and searching them takes a tenth of a small run.
    gc.set_threshold(30_000)
    atexit.register(gc.freeze)
    run_session(lambda: app(prog_name="rbmw"))
