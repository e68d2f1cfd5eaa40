"""Options that several commands share, and the parsing of their values."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import beamctl
from beamctl.errors import InputError

_MAX_RANGE = 1_000_000

Json = Annotated[bool, Option("--json", help="Print one JSON document.")]
BenchFile = Annotated[Path, Option("--bench", help="The bench file.", show_default=False)]
Url = Annotated[
    str | None, Option(envvar="BEAMCTL_URL", help="The daemon, if not at the default address.")
]
Simulate = Annotated[bool, Option("--simulate", help="Use emulators in place of the instruments.")]
Trace = Annotated[bool, Option("--trace", help="Log every byte on the wires.")]
Quantizer = Annotated[
    str | None, Option(help="How codes are chosen: search (the default) or round.")
]
Steer = Annotated[
    str | None,
    Option(metavar="DEG", help="Steer to an angle or to THETA,PHI, whatever the file says."),
]
AllowMissed = Annotated[
    bool, Option("--allow-missed", help="Send a beam even though it misses its own limits.")
]
Angles = Annotated[
    str | None, Option(metavar="START:STOP:STEP", help="Degrees, or a list. Default: -90:90:1.")
]
Frequencies = Annotated[
    str | None, Option(metavar="START:STOP:STEP", help="Or a list. Default: the bench's own.")
]
CalibrationFile = Annotated[Path | None, Option(help="An exported calibration.")]
Codebook = Annotated[str | None, Option(metavar="NAME", help="Take the beam from this codebook.")]
ReportFile = Annotated[Path | None, Option("--report", help="Write the HTML report here.")]
PhaseCodes = Annotated[str | None, Option(metavar="0,3,6,9", help="A code for each phase shifter.")]
AttenuatorCodes = Annotated[str | None, Option(metavar="0,3,6,9", help="The same for attenuators.")]
DelayCodes = Annotated[str | None, Option(metavar="0,3,6,9", help="The same for delay lines.")]
MaxStray = Annotated[float | None, Option(help="Fail above this stray signal.")]
MaxPointing = Annotated[float | None, Option(help="Fail beyond this pointing error.")]
MaxBeamwidth = Annotated[float | None, Option(help="Fail beyond this beamwidth error.")]
MaxSidelobe = Annotated[float | None, Option(help="Fail if sidelobes rise by more than this.")]
MaxMainBeam = Annotated[float | None, Option(help="Fail above this RMS error over the main beam.")]


def limits_in(parameters: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in parameters.items() if key.startswith("max_")}


def codes_in(parameters: dict[str, Any]) -> dict[str, Any]:
    codes = {}
    for key, text in parameters.items():
        if key.endswith("_codes") and text is not None:
            try:
                codes[key] = [int(each) for each in text.replace(",", " ").split()]
            except ValueError:
                option = "--" + key.replace("_", "-")
                raise InputError(
                    f"{option}: expected whole numbers like 0,3,6,9, not {text!r}"
                ) from None
    return codes


def parse_values(text: str, option: str) -> list[float]:
    """Numbers and START:STOP:STEP ranges, with commas between them."""
    values: list[float] = []
    for part in text.split(","):
        try:
            numbers = [float(each) for each in part.split(":")]
        except ValueError:
            numbers = []
        if len(numbers) not in (1, 3) or not all(map(math.isfinite, numbers)):
            raise InputError(f"{option}: expected numbers or START:STOP:STEP, not {part!r}")
        values += numbers if len(numbers) == 1 else _stepped(numbers, option)
    return values


def parse_frequencies(text: str | None) -> list[float] | None:
    return parse_values(text, "--frequencies-hz") if text else None


def _stepped(numbers: list[float], option: str) -> list[float]:
    start, stop, step = numbers
    steps = abs((stop - start) / step) if step else math.inf
    if steps > _MAX_RANGE or abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"{option}: steps of {step:g} do not lead from {start:g} to {stop:g}; choose a step "
            f"that divides the range into at most {_MAX_RANGE}"
        )
    step = math.copysign(step, stop - start)
    return [round(start + index * step, 9) for index in range(round(steps) + 1)]


def beams_from(files: list[Path], steer: str | None, codes: dict[str, Any]) -> list[Any]:
    """The beams that files, --steer and the code options describe."""
    if codes:
        if files or steer is not None:
            raise InputError("codes are sent as they are; leave out the beam file and --steer")
        return [{"method": "codes", **codes}]
    if steer is None:
        return list(files)
    angles = parse_values(steer, "--steer")
    if ":" in steer:
        return steered(files, angles)
    if len(angles) > 2:
        raise InputError(
            f"--steer: expected one angle, THETA,PHI or START:STOP:STEP, not {steer!r}"
        )
    return steered(files, [angles[0] if len(angles) == 1 else angles])


def steered(files: list[Path], directions: Sequence[Any]) -> list[dict[str, Any]]:
    """Each beam file, or else a plain beam, at each direction."""
    if not files:
        return [{"steer_deg": direction} for direction in directions]
    from beamctl.model.units import format_direction

    return [
        beam | {"steer_deg": direction, "name": f"{beam['name']} → {format_direction(direction)}"}
        for beam in [beamctl.load_beam(file).to_dict() for file in files]
        for direction in directions
    ]


def entry_of(text: str) -> int | str:
    return int(text) if text.isascii() and text.isdigit() else text


def one_beam(file: Path | None, steer: str | None, codes: dict[str, Any]) -> Any:
    beams = beams_from([file] if file else [], steer, codes)
    if len(beams) != 1:
        raise InputError("say which one beam: give a beam file, --steer or --phase-codes")
    return beams[0]
