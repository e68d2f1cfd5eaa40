"""The `beamctl` command: its subcommands, and errors as exit codes."""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

from beamctl._version import __version__
from beamctl.cli.option_groups import with_groups
from beamctl.cli.output import accounts_of_files, print_json, say_aside
from beamctl.errors import AbortedError, BeamctlError, to_document

# What shells expect of a command that Ctrl-C ended.
_INTERRUPTED = 130
# Each command's module, in the order of the help.
_MODULE_OF = {
    "demo": "demo",
    "init": "setup_commands",
    "discover": "setup_commands",
    "check": "setup_commands",
    "plan": "offline_commands",
    "design": "offline_commands",
    "cover": "codebook_commands",
    "monopulse": "offline_commands",
    "compare": "offline_commands",
    "nearfield": "range_commands",
    "inspect": "inspect_command",
    "study": "study_command",
    "serve": "serve",
    "status": "bench_commands",
    "apply": "bench_commands",
    "measure": "bench_commands",
    "resume": "bench_commands",
    "calibrate": "calibration_commands",
    "characterize": "calibration_commands",
    "reference": "range_commands",
    "refine": "calibration_commands",
    "abort": "bench_commands",
    "runs": "run_commands",
    "run": "run_commands",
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
            app.command()(_explaining_ctrl_c(with_groups(command)))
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


def _explaining_ctrl_c(command: Callable[..., None]) -> Callable[..., None]:
    """Typer ends in silence on Ctrl-C, so what the client found out is printed first."""

    @wraps(command)
    def explaining(**values: Any) -> None:
        try:
            command(**values)
        except KeyboardInterrupt as interrupt:
            message = "\n".join(getattr(interrupt, "__notes__", ["Stopped."]))
            say_aside(message)
            if values.get("as_json"):
                print_json({"error": to_document(AbortedError(message))})
            raise typer.Exit(_INTERRUPTED) from None

    return explaining


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe has no θ or φ, and that must not end the command.
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        with accounts_of_files():
            create_app(arguments[0] if arguments else None)(arguments, prog_name="beamctl")
    except BeamctlError as error:
        say_aside(f"error: {error}")
        if "--json" in arguments:
            document = to_document(error)
            print_json(document.pop("best", {}) | {"error": document})
        sys.exit(error.exit_code)
