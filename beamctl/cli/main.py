"""The `beamctl` command: its subcommands, and errors as exit codes."""

import atexit
import gc
import sys
from importlib import import_module
from typing import Annotated

import typer

from beamctl._version import __version__
from beamctl.cli.option_groups import with_groups
from beamctl.cli.output import print_json, say_error
from beamctl.errors import BeamctlError, to_document

# Each command's module, in the order of the help.
_MODULE_OF = {
    "demo": "demo",
    "init": "setup_commands",
    "discover": "setup_commands",
    "check": "setup_commands",
    "plan": "offline_commands",
    "design": "offline_commands",
    "compare": "offline_commands",
    "inspect": "inspect_command",
    "study": "study_command",
    "serve": "serve",
    "status": "bench_commands",
    "apply": "bench_commands",
    "measure": "bench_commands",
    "resume": "bench_commands",
    "calibrate": "calibration_commands",
    "refine": "calibration_commands",
    "abort": "bench_commands",
    "runs": "run_commands",
    "report": "run_commands",
    "codebook": "codebook_commands",
    "calibration": "calibration_commands",
    "lease": "lease_commands",
    "export": "export_command",
}


def create_app(wanted: str | None = None) -> typer.Typer:
    """Only the `wanted` command is loaded, if there is one, since scripts call them in loops."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in [wanted] if wanted in _MODULE_OF else _MODULE_OF:
        module = import_module(f"beamctl.cli.{_MODULE_OF[name]}")
        if command := getattr(module, name, None):
            app.command()(with_groups(command))
        else:
            app.add_typer(module.app, name=name)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"beamctl {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Plan, apply, measure and check phased-array beams.

    Exit codes: 0 done, 1 a limit was not met, 2 bad input, 3 hardware or daemon fault.
    """


def _run(arguments: list[str]) -> None:
    command, *rest = [each for each in arguments if each != "--json"] or [""]
    # Scripts poll `status`, and parsing it would double its time: Typer loads pydantic for that.
    if command == "status" and (not rest or (len(rest) == 2 and rest[0] == "--url")):
        from beamctl.cli.bench_commands import status

        status(rest[1] if rest else None, "--json" in arguments)
        sys.exit(0)
    create_app(command)(arguments, prog_name="beamctl")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        # A last collection of every module's objects would slow the exit, and free nothing more.
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has no θ or φ, and that must not end the command.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        _run(arguments)
    except BeamctlError as error:
        say_error(str(error))
        if "--json" in arguments:
            document = to_document(error)
            print_json(document.pop("best", {}) | {"error": document})
        sys.exit(error.exit_code)
