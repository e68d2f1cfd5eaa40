"""`beamctl reference` and `nearfield`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import beamctl
from beamctl.cli import options
from beamctl.cli.option_groups import CodeOptions, LevelOptions, LimitOptions
from beamctl.cli.output import figure, finish, print_table, progress_bar, say, warn
from beamctl.cli.values import parse_frequencies, parse_values
from beamctl.cli.views import show_comparison, show_figures, show_scan
from beamctl.errors import InputError

_Directions = Annotated[
    str | None, Option(metavar="START:STOP:STEP", help="Degrees, or a list. Default: -60:60:1.")
]


def reference(
    gain_dbi: Annotated[float | None, Option(help="The standard antenna's gain.")] = None,
    gain_table: Annotated[
        Path | None, Option(help="Or a table of its gain against frequency.")
    ] = None,
    distance_m: Annotated[
        float | None, Option(help="From it to the probe, if it does not stand on the axes.")
    ] = None,
    frequencies_hz: options.Frequencies = None,
    power_dbm: Annotated[float | None, Option(help="If not the bench's own.")] = None,
    zeroed: options.Zeroed = False,
    url: options.Url = None,
    as_json: options.Json = False,
) -> None:
    """Read a standard antenna in the array's place, so that runs give gain in dBi."""
    gain = gain_dbi if gain_table is None else gain_table
    if gain is None or None not in (gain_dbi, gain_table):
        raise InputError("say what the standard antenna's gain is: give --gain-dbi or --gain-table")
    with beamctl.Client(url) as client, progress_bar() as progress:
        result = client.reference(
            gain,
            distance_m=distance_m,
            frequencies_hz=parse_frequencies(frequencies_hz),
            power_dbm=power_dbm,
            zeroed=zeroed,
            progress=progress,
        )
    warn(result["warnings"])
    finish(result, as_json, _show_reference)


def nearfield(
    file: Annotated[Path, Argument(help="The planar scan.")],
    distance_m: Annotated[float | None, Option(help="From the antenna to the probe.")] = None,
    frequency_hz: Annotated[float | None, Option(help="If the file or bench does not say.")] = None,
    angles: _Directions = None,
    elevations: _Directions = None,
    out: Annotated[Path | None, Option(help="Write the far field: .csv, .npz or .mat.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the scan, far field and aperture.")] = None,
    aperture_m: Annotated[
        str | None, Option(metavar="X,Y", help="The antenna's size. Default: as the scan shows.")
    ] = None,
    probe: Annotated[Path | None, Option(help="The probe's pattern, to correct for.")] = None,
    conjugate: Annotated[
        bool, Option("--conjugate", help="The file's phase rises with distance.")
    ] = False,
    bench: Annotated[Path | None, Option(help="Fit sources at this bench's elements.")] = None,
    beam: Annotated[Path | None, Option(help="The beam file that was applied.")] = None,
    *,
    codes: CodeOptions,
    quantizer: options.Quantizer = None,
    calibration: options.CalibrationFile = None,
    reading: LevelOptions,
    limits: LimitOptions,
    report: options.ReportFile = None,
    as_json: options.Json = False,
) -> None:
    """Work out the far field from a planar scan of the near field."""
    sizes = parse_values(aperture_m, "--aperture-m") if aperture_m else []
    result = beamctl.nearfield(
        file,
        distance_m=distance_m,
        frequency_hz=frequency_hz,
        angles_deg=parse_values(angles, "--angles") if angles else None,
        elevations_deg=parse_values(elevations, "--elevations") if elevations else None,
        bench=bench,
        beam=beam,
        quantizer=quantizer,
        calibration=calibration,
        aperture_m=sizes[0] if len(sizes) == 1 else sizes or None,
        probe=probe,
        conjugate=conjugate,
        out=out,
        plot=plot,
        report=report,
        **codes.given(),
        **reading.given(),
        **limits.given(),
    )
    warn(result["warnings"])
    finish(result, as_json, _show_far_field, met=result["verdict"] == "pass")


def _show_reference(result: dict[str, Any]) -> None:
    columns = [result["gains_dbi"], *result["isotropic_db"].values()]
    names = ["" if name == "main" else f" on {name}" for name in result["isotropic_db"]]
    print_table(
        ["GHz", "Its gain (dBi)", *(f"0 dBi reads{name} (dB)" for name in names)],
        [
            [f"{hertz / 1e9:.6g}", *map(figure, values)]
            for hertz, *values in zip(result["frequencies_hz"], *columns, strict=True)
        ],
    )
    say(
        f"Gain reference {result['id']} is stored, and repeats to {result['spread_db']:.2f} dB. "
        "Put the array back; runs will now give its gain."
    )


def _show_far_field(result: dict[str, Any]) -> None:
    for note in result["notes"]:
        say(f"Read: {note}")
    if "comparisons" in result:
        show_comparison(result)
    else:
        show_figures(
            [
                {"beam": Path(result["file"]).name, "frequency_hz": result["scan"]["frequency_hz"]}
                | result
            ]
        )
        show_scan(result["scan"])
        for finding in result["findings"]:
            say(f"  - {finding['message']}")
    for key in ("out", "plot"):
        if key in result:
            say(f"Wrote {result[key]}")
