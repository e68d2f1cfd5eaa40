"""`beamctl calibrate`, `characterize`, `calibration` and `refine`."""

import cmath
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

import beamctl
from beamctl.api.client import describe_estimate
from beamctl.cli import options
from beamctl.cli.option_groups import CodeOptions, GateOptions, LevelOptions, PatternOptions
from beamctl.cli.output import (
    confirm_deleting,
    early_warnings,
    figure,
    finish,
    print_table,
    progress_bar,
    say,
    say_item,
    warn,
)
from beamctl.cli.run_commands import StateDir, open_store
from beamctl.cli.values import entry_of, parse_frequencies
from beamctl.cli.views import show_codes
from beamctl.errors import InputError
from beamctl.formats.output import FIGURE_SUFFIXES

app = Typer(no_args_is_help=True, help="List the stored calibrations, and choose the active one.")
_MOST_ROWS = 64


def calibrate(
    source: Annotated[
        Path | None,
        Option("--from", help="Fit a log, a folder of S21 files, or a multi-port file."),
    ] = None,
    bench: Annotated[Path | None, Option(help="With --from: the bench file.")] = None,
    deep: Annotated[bool, Option("--deep", help="Also fit what each state really does.")] = False,
    afresh: Annotated[
        bool, Option("--afresh", help="Keep nothing of the active calibration.")
    ] = False,
    angle_deg: Annotated[
        float | None, Option(help="Where the probe is. Default: boresight.")
    ] = None,
    distance_m: Annotated[
        float | None, Option(help="How far it is, if not as [range] says.")
    ] = None,
    frequencies_hz: options.Frequencies = None,
    *,
    codes: CodeOptions,
    out: Annotated[
        Path | None,
        Option(help="Also write the calibration to this .json, .csv, .npz or .mat file."),
    ] = None,
    reading: LevelOptions,
    zeroed: options.Zeroed = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Find each channel's gain and phase, over the air or from a file."""
    probe: dict[str, Any] = {"angle_deg": angle_deg, "distance_m": distance_m, "deep": deep}
    of_a_file = codes.given() | reading.given()
    if source and (frequencies_hz or not bench):
        raise InputError("--from needs --bench, and takes its frequencies from the file")
    if not source and (bench or of_a_file):
        option = "--" + next(iter(of_a_file), "bench").replace("_", "-")
        raise InputError(f"{option} goes with --from; leave it out, and the daemon measures")
    with progress_bar() as progress:
        if source and bench:
            result = beamctl.calibrate(source, bench, progress=progress, **probe, **of_a_file)
        else:
            with beamctl.Client(url) as client:
                frequencies = parse_frequencies(frequencies_hz)
                result = client.calibrate(
                    frequencies_hz=frequencies,
                    afresh=afresh,
                    zeroed=zeroed,
                    progress=progress,
                    **probe,
                )
    if out is not None:
        beamctl.export(result, out)
    warn(result["warnings"])
    finish(result, as_json, _show_calibration, met=result["trusted"])


def characterize(
    frequencies_hz: options.Frequencies = None,
    effort: Annotated[float | None, Option(help="Scales the number of sweeps. Default: 1.")] = None,
    keep: Annotated[
        str | None,
        Option(
            metavar="PARTS",
            help="Take design, unit or range, or two with a comma, from the active calibration.",
        ),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on with one that was cut short.")] = False,
    zeroed: options.Zeroed = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say how long it would take.")] = False,
    source: Annotated[
        Path | None,
        Option("--from", help="Fit each element's measured pattern: a folder or a table."),
    ] = None,
    bench: Annotated[Path | None, Option(help="With --from: the bench file.")] = None,
    out: Annotated[
        Path | None, Option(help="Also write the calibration to this .json file.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(help="Draw where the echoes come from, in this .png, .svg or .pdf file."),
    ] = None,
    *,
    reading: PatternOptions,
    gating: GateOptions,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Measure how each channel really radiates, so that beams come out right in the far field."""
    of_a_file = reading.given() | gating.given()
    if out is not None and (out.suffix.lower() != ".json" or dry_run):
        raise InputError("--out takes a .json file, and does not go with --dry-run")
    if plot is not None and (plot.suffix.lower() not in FIGURE_SUFFIXES or dry_run or source):
        raise InputError(
            "--plot takes a .png, .svg or .pdf file, and does not go with --dry-run or --from"
        )
    if source and (frequencies_hz or effort or keep or resume or dry_run or not bench):
        raise InputError("--from needs --bench, and takes none of the options for measuring")
    if not source and (bench or of_a_file):
        option = "--" + next(iter(of_a_file), "bench").replace("_", "-")
        raise InputError(f"{option} goes with --from; leave it out, and the daemon measures")
    with early_warnings(), progress_bar() as progress:
        if source and bench:
            result = beamctl.characterize(source, bench, progress=progress, **of_a_file)
        else:
            with beamctl.Client(url) as client:
                result = client.characterize(
                    frequencies_hz=parse_frequencies(frequencies_hz),
                    effort=effort,
                    keep=[part.strip() for part in keep.split(",")] if keep else None,
                    resume=resume,
                    zeroed=zeroed,
                    dry_run=dry_run,
                    progress=progress,
                )
    warn(result["warnings"])
    if dry_run:
        finish(result, as_json, lambda own: say(describe_estimate(own["estimate"])))
        return
    if out is not None:
        beamctl.export(result, out)
    if plot is not None:
        try:
            result["plot"] = str(beamctl.export(result, plot))
        except InputError as error:
            # The result took chamber time, so it is still shown.
            warn([f"--plot: {error}"])
    finish(result, as_json, _show_characterization, met=result["trusted"])


def refine(
    beam: Annotated[Path, Argument(help="The beam file.")],
    max_readings: Annotated[int | None, Option(help="Default: 50 for a beam with nulls.")] = None,
    save: Annotated[
        str | None, Option(metavar="CODEBOOK", help="Keep the result as a new codebook.")
    ] = None,
    zeroed: options.Zeroed = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Improve a beam's nulls or sidelobes by measuring them."""
    with beamctl.Client(url) as client, progress_bar() as progress:
        result = client.refine(
            beam, max_readings=max_readings, save=save, zeroed=zeroed, progress=progress
        )
    warn(result.get("warnings", []))
    finish(result, as_json, _show_refinement, met=result["met"] is not False)


@app.command("list")
def list_all(
    state_dir: StateDir = None, url: options.Url = None, as_json: options.Json = False
) -> None:
    """List the calibrations, newest first."""
    with open_store(url, state_dir) as source:
        finish({"calibrations": source.calibrations()}, as_json, _show_all)


@app.command()
def use(
    which: Annotated[str, Argument(help="A calibration's number, a file to import, or none.")],
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Choose the calibration that plans and predictions use."""
    with beamctl.Client(url) as client:
        active = client.use_calibration(None if which == "none" else entry_of(which))
    warn(active["warnings"] if active else [])
    message = f"Calibration {active['id']} is active." if active else "No calibration is active."
    finish({"calibration": active}, as_json, lambda _: say(message))


@app.command()
def delete(
    number: Annotated[int, Argument(help="The calibration.")],
    yes: options.Yes = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Delete a calibration that nothing depends on, after asking."""
    with beamctl.Client(url) as client:
        confirm_deleting(
            f"calibration {number} of {client.calibration(number)['created_at'][:10]}", yes
        )
        client.delete_calibration(number)
    finish({"deleted": number}, as_json, lambda _: say(f"Deleted calibration {number}."))


def _show_calibration(result: dict[str, Any]) -> None:
    gains = [complex(*pair) for pair in result["channels"]]
    if result["identifiable"] and len(gains) <= _MOST_ROWS:
        rows = [
            [
                index,
                figure(20 * math.log10(abs(each) + 1e-15)),
                figure(math.degrees(cmath.phase(each)), ".1f"),
            ]
            for index, each in enumerate(gains)
        ]
        print_table(["Element", "Gain (dB)", "Phase (°)"], rows)
    if result["residual_rms_db"] is not None:
        say(
            f"{result['readings']} readings fit to {result['residual_rms_db']:.2f} dB RMS, over "
            "their top 10 dB."
        )
    if result["identifiable"] and result["gain_error_db"] is not None:
        say(
            f"Uncertainty: {result['gain_error_db']:.2f} dB and {result['phase_error_deg']:.2f}° "
            "RMS."
        )
    if result["check_error_db"] is not None:
        say(f"Fresh readings are predicted to {result['check_error_db']:.1f} dB.")
    if result["kept"]:
        say(f"Kept from the calibration before: {result['kept']}. --afresh keeps nothing.")
    if "id" in result:
        say(
            f"Calibration {result['id']} is stored, and "
            f"{'active' if result['active'] else 'NOT active'}."
        )
    elif not result["identifiable"]:
        say("NOT IDENTIFIABLE: these readings do not fix the gains.")


def _show_characterization(result: dict[str, Any]) -> None:
    noise = (
        f"; the noise alone is {own:.0f} dB"
        if (own := result["noise_db"] or 0) > -150 and own
        else ""
    )
    say(
        f"{result['readings']} readings at {result['stops']} stops. Those that were held back are "
        f"predicted to {result['check_error_db']:.1f} dB{noise}."
    )
    if result["trusted"]:
        covered = result["coverage"]
        spans = [
            f"{axis} {low}° to {high}°"
            for axis in ("azimuth", "elevation")
            for low, high in [covered[f"{axis}_deg"]]
            if low < high
        ]
        band = " to ".join(
            dict.fromkeys(f"{covered['frequencies_hz'][at] / 1e9:g}" for at in (0, -1))
        )
        say(f"Expect nulls and sidelobes to hold down to about {result['floor_db']:.0f} dB.")
        if limit := result.get("floor_limit"):
            say(f"{limit[0].upper()}{limit[1:]}.")
        say(
            f"It covers {'one cut, ' * covered['is_one_cut']}{' and '.join(spans)}, at {band} GHz, "
            f"in {'both polarisations' if covered['polarizations'] == 2 else 'one polarisation'}."
        )
        if result["effects"]:
            say("\nIt found that:")
            for sentence in result["effects"].values():
                say_item(f"{sentence}.")
            say("")
        if "plot" in result:
            say(f"The echoes are drawn in {result['plot']}")
        elif result.get("echoes") and "id" in result:
            say(f"`beamctl export calibration {result['id']} --out echoes.png` draws the echoes.")
        if result["kept"]:
            say(f"Kept from the calibration before: {result['kept']}.")
    if "id" in result:
        say(
            f"Calibration {result['id']} is stored, and "
            f"{'active' if result['active'] else 'NOT active'}."
        )
    elif not result["trusted"]:
        say("NOT TRUSTED: this fit cannot be used.")


def _show_all(reply: dict[str, Any]) -> None:
    rows = [
        [
            each["id"],
            each["created_at"][:16].replace("T", " "),
            f"{each['bench']}{' (simulated)' * bool(each['simulated'])}",
            f"{each['source']}{', deep' * bool(each['deep'] and 'coverage' not in each)}",
            "active" if each["active"] else "" if each["trusted"] else "failed",
        ]
        for each in reply["calibrations"]
    ]
    if rows:
        print_table(["Calibration", "Made (UTC)", "Bench", "From", ""], rows, left=5)
    else:
        say("There are no calibrations yet.")


def _show_refinement(result: dict[str, Any]) -> None:
    places = {"angle_deg": "Angle (°)"}
    if any(each["elevation_deg"] for each in result["measured"]):
        places = {"azimuth_deg": "Azimuth (°)", "elevation_deg": "Elevation (°)"}
    columns = places | {"at_probe_db": "At the probe (dB)"}
    if result["far_field_db"] is not None:
        columns |= {"far_field_db": "Far field (dB)", "at_worst_db": "At worst (dB)"}
    columns["limit_db"] = "Aim (dB)"
    rows = [[figure(each[key], ".1f") for key in columns] for each in result["measured"]]
    print_table(list(columns.values()), rows, left=0)
    first, last, readings = result["rounds_db"][0], result["level_db"], result["readings"]
    if result["improved"]:
        say(f"The worst went from {first:.1f} to {last:.1f} dB, in {readings} readings.")
    else:
        say(f"No better codes were found in {readings} readings, so the planned ones stay.")
    show_codes(result["plan"].get("quantized", {}))
    for missed in result["plan"]["missed"]:
        say(f"MISSED {missed}")
    if unknown := [each["description"] for each in result["checks"] if each["met"] is None]:
        say(f"Not measured: {'; '.join(unknown)}. `beamctl measure` can show these.")
    say("Applied, but it MISSES its limits." if result["met"] is False else "Applied.")
