"""Commands that drive the bench through a daemon."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.api.client import describe_estimate
from beamctl.cli import options
from beamctl.cli.option_groups import CodeOptions, LimitOptions, StopOptions
from beamctl.cli.output import early_warnings, finish, progress_bar, say, warn
from beamctl.cli.run_commands import judge_run
from beamctl.cli.values import beams_from, entry_of, one_beam, parse_frequencies
from beamctl.cli.views import show_jobs, show_plan, show_status
from beamctl.errors import InputError


def status(url: options.Url = None, as_json: options.Json = False) -> None:
    """Show the daemon's bench, beam and jobs."""
    with beamctl.Client(url) as client:
        reply = client.status()
    warn(reply.get("warnings", []))
    finish(reply, as_json, show_status)


def apply(
    beam: Annotated[Path | None, Argument(help="The beam file.")] = None,
    steer: options.Steer = None,
    *,
    codes: CodeOptions,
    codebook: options.Codebook = None,
    entry: Annotated[str | None, Option(help="The codebook's entry: an index or a name.")] = None,
    quantizer: options.Quantizer = None,
    allow_missed: options.AllowMissed = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Send a beam's codes to the array."""
    given = codes.given()
    wanted = None if codebook and not (beam or steer or given) else one_beam(beam, steer, given)
    with beamctl.Client(url) as client, progress_bar() as progress:
        plan = client.apply(
            wanted,
            codebook=codebook,
            entry=entry and entry_of(entry),
            quantizer=quantizer,
            allow_missed=allow_missed,
            progress=progress,
        )
    warn(plan["warnings"])
    finish(plan, as_json, show_plan)
    if not as_json:
        say("Applied.")


def measure(
    beams: Annotated[
        list[Path] | None, Argument(help="Beam files. Without any, the applied beam is measured.")
    ] = None,
    steer: options.Steer = None,
    codebook: options.Codebook = None,
    entry: Annotated[
        list[str] | None, Option(help="Only this entry of it; may be repeated.")
    ] = None,
    *,
    stops: StopOptions,
    frequencies_hz: options.Frequencies = None,
    power_dbm: Annotated[float | None, Option(help="If not the bench's own.")] = None,
    reference_every: Annotated[
        int | None, Option(metavar="STOPS", help="Track drift: repeat one reading this often.")
    ] = None,
    name: Annotated[str | None, Option(help="A name for the run.")] = None,
    notes: Annotated[str | None, Option(help="Notes to keep with the run.")] = None,
    quantizer: options.Quantizer = None,
    allow_missed: options.AllowMissed = False,
    zeroed: options.Zeroed = False,
    limits: LimitOptions,
    report: options.ReportFile = None,
    detach: Annotated[bool, Option("--detach", help="Start the job and return at once.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only say how long it would take, and what is doubtful.")
    ] = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Measure beams in one pass of the positioner, and compare."""
    if dry_run and (detach or report):
        raise InputError("--dry-run measures nothing; leave out --detach and --report")
    if detach and report:
        raise InputError(
            "--detach leaves no one to write --report; use `beamctl report` afterwards"
        )
    with beamctl.Client(url) as client:
        with early_warnings(), progress_bar() as progress:
            result = client.measure(
                *beams_from(beams or [], steer, {}),
                codebook=codebook,
                entries=map(entry_of, entry) if entry else None,
                frequencies_hz=parse_frequencies(frequencies_hz),
                power_dbm=power_dbm,
                reference_every=reference_every,
                name=name,
                notes=notes,
                quantizer=quantizer,
                allow_missed=allow_missed,
                zeroed=zeroed,
                dry_run=dry_run,
                wait=not detach,
                progress=progress,
                **stops.given(),
                **limits.given(),
            )
        if detach:
            finish(result, as_json, lambda job: show_jobs([job]))
        elif dry_run:
            warn(result["warnings"])
            finish(result, as_json, lambda own: say(describe_estimate(own["estimate"])))
        else:
            _conclude(client, result, report, as_json)


def resume(
    run: Annotated[int, Argument(help="The run that was cut short.")],
    zeroed: options.Zeroed = False,
    report: options.ReportFile = None,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Measure what a run still lacks, and compare."""
    with beamctl.Client(url) as client:
        with early_warnings(), progress_bar() as progress:
            result = client.resume(run, zeroed=zeroed, progress=progress)
        _conclude(client, result, report, as_json)


def abort(url: options.Url = None, as_json: options.Json = False) -> None:
    """Stop all jobs and the turntable, switch RF off, and park the array."""
    with beamctl.Client(url) as client:
        *aborted, safe = client.abort()
        client.wait(safe)
    finish({"jobs": aborted}, as_json, lambda _: show_jobs(aborted))
    if not as_json:
        say("The bench is safe.")


def _conclude(
    client: "beamctl.Client", result: dict[str, Any], report: Path | None, as_json: bool
) -> None:
    try:
        comparison = client.comparison(result["run"])
    except InputError as error:
        # A few spot readings are a good run, though they make no cut to compare.
        warn([f"not compared: {error}"])
        finish(
            {"run": result["run"], "verdict": None, "warnings": result["warnings"]},
            as_json,
            lambda _: say(f"Run {result['run']} is stored."),
        )
    else:
        judge_run(client, comparison | {"warnings": result["warnings"]}, report, {}, as_json)
