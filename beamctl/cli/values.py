"""Options' text as numbers and beams."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import beamctl
from beamctl.errors import InputError

_MAX_RANGE = 1_000_000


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
    if "=" in steer:
        return steered(files, _azimuths_and_elevations(steer))
    angles = parse_values(steer, "--steer")
    if ":" in steer:
        return steered(files, angles)
    if len(angles) > 2:
        raise InputError(
            f"--steer: expected one angle, az=AZ,el=EL, THETA,PHI or START:STOP:STEP, not {steer!r}"
        )
    return steered(files, [angles[0] if len(angles) == 1 else angles])


def _azimuths_and_elevations(text: str) -> list[dict[str, float]]:
    """Reads `az=30,el=20`, where each may be a range."""
    given = dict.fromkeys(("az", "el"), "0")
    for part in text.lower().replace(" ", "").split(","):
        name, _, values = part.partition("=")
        if name not in ("az", "azimuth", "el", "elevation"):
            raise InputError(f"--steer: expected az=AZ,el=EL, not {text!r}")
        given[name[:2]] = values
    azimuths, elevations = (parse_values(each, "--steer") for each in given.values())
    if len(azimuths) * len(elevations) > _MAX_RANGE:
        raise InputError(f"--steer: that is over {_MAX_RANGE} directions; take larger steps")
    return [{"azimuth": az, "elevation": el} for el in elevations for az in azimuths]


def steered(files: list[Path], directions: Sequence[Any]) -> list[dict[str, Any]]:
    """Each beam file, or else a plain beam, at each direction."""
    if not files:
        return [{"steer_deg": direction} for direction in directions]
    from beamctl.model.units import format_direction

    def said(direction: Any) -> str:
        if isinstance(direction, dict):
            return "az {azimuth:.4g}°, el {elevation:.4g}°".format(**direction)
        return format_direction(direction)

    return [
        beam | {"steer_deg": direction, "name": f"{beam['name']} → {said(direction)}"}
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
