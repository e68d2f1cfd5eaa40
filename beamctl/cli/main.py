"""The `beamctl` command: its subcommands, and errors as exit codes."""

import atexit
import gc
import sys
from typing import Annotated

import typer

from beamctl._version import __version__
from beamctl.cli import (
    bench_commands,
    calibration_commands,
    codebook_commands,
    demo,
    export_command,
    inspect_command,
    lease_commands,
    offline_commands,
    run_commands,
    serve,
    setup_commands,
    study_command,
)
from beamctl.cli.output import print_json, say_error
from beamctl.errors import BeamctlError, LimitError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _command in (
    demo.demo,
    setup_commands.init,
    setup_commands.discover,
    setup_commands.check,
    offline_commands.plan,
    offline_commands.design,
    offline_commands.compare,
    inspect_command.inspect,
    study_command.study,
    serve.serve,
    bench_commands.status,
    bench_commands.apply,
    bench_commands.measure,
    bench_commands.resume,
    calibration_commands.calibrate,
    calibration_commands.refine,
    bench_commands.abort,
    run_commands.runs,
    run_commands.report,
):
    app.command()(_command)
app.add_typer(codebook_commands.app, name="codebook")
app.add_typer(calibration_commands.app, name="calibration")
app.add_typer(lease_commands.app, name="lease")
app.add_typer(export_command.app, name="export")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamctl {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan, apply, measure and check phased-array beams.

    Exit codes: 0 done, 1 a limit was not met, 2 bad input, 3 hardware or daemon fault.
    """


def _hurry() -> None:
    """Scripts call `status` and `apply` in loops, so start-up and exit must be short."""
    # httpx would load its own command line; it copes with its absence.
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]
    # A last collection of every module's objects frees nothing that exiting would not.
    atexit.register(gc.freeze)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        _hurry()
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has no θ or φ, and that must not end the command.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        app(arguments, prog_name="beamctl")
    except BeamctlError as error:
        say_error(str(error))
        if "--json" in arguments:
            best = error.best if isinstance(error, LimitError) else {}
            print_json(best | {"error": {"type": type(error).__name__, "message": str(error)}})
        sys.exit(error.exit_code)
