"""SatEnv's text: layers such as `E(Theta). Real part`, as columns or as side-by-side matrices."""

import re

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import Doubt
from beamctl.formats.frequencies import frequency_groups
from beamctl.formats.patterns.blocks import numbers_in, rows_of
from beamctl.formats.patterns.data import PatternFile, Samples
from beamctl.formats.patterns.polarization import from_rows, scaled_to_gain
from beamctl.formats.quantities import frequency_in
from beamctl.model.read_options import ReadOptions, option
from beamctl.model.units import Complexes, Floats, from_db, from_polar

_HEADING = re.compile(
    r"^(?=(?:Frequency|Phi|Theta|Azimuth|Elevation) *\t).*\. ?(?:Real part|Amp|dB|Phase|Lin).*$",
    re.MULTILINE | re.IGNORECASE,
)
# Its azimuth is the turntable, and its elevation the arch of probes.
_AXES = {"azimuth": "phi", "elevation": "theta"}
_TOTALS = ("gaindb", "etotaldb", "directivitydb")


def recognises(text: str) -> bool:
    return bool(_HEADING.search(text[:200_000]))


def read(text: str, source: str, options: ReadOptions) -> PatternFile:
    headings, samples, position = list(_HEADING.finditer(text)), [], 0
    notes = ["its angles are in radians"]
    for heading in headings:
        stated = re.sub(r"[()]", "", text[position : heading.start()])
        end = re.compile(r"\n(?:[ \t]*\d+[ \t]*\n)?\s*[A-Za-z]|\Z").search(text, heading.end())
        assert end is not None
        position, line = end.start(), text.count("\n", 0, heading.start()) + 1
        layers = _layers(heading[0], text[heading.end() : position], source, line)
        if not {"theta", "phi"} <= layers.keys():
            raise InputError(f"{source}, line {line}: export it against both θ and φ")
        if max(np.abs(layers[axis]).max() for axis in ("theta", "phi")) > 2 * np.pi + 0.01:
            notes[0] = "its angles are in degrees"
        else:
            layers |= {axis: np.degrees(layers[axis]).round(2) for axis in ("theta", "phi")}
        for hertz, rows in frequency_groups(layers.get("frequency"), len(layers["phi"])):
            own = {name: values[rows] for name, values in layers.items()}
            samples.append(_samples(hertz or frequency_in(stated), own, notes, options, source))
    return PatternFile(source, "Satimo text", samples, "phi", list(dict.fromkeys(notes)))


def _layers(heading: str, body: str, source: str, line: int) -> dict[str, Floats]:
    """Each layer and axis as one column, by its name in plain lower-case letters."""
    cells = [each for each in heading.split("\t") if each.strip()]
    names = [re.sub("[^a-z]", "", each.partition("=")[0].lower()) for each in cells]
    names = [_AXES.get(each, each) for each in names]
    values = numbers_in(body, source, line)
    rows = rows_of(values, len(values) // len(cells), len(cells), source)
    starts = [at for at, each in enumerate(cells) if "=" in each]
    if not starts:
        return dict(zip(names, rows.T, strict=True))
    # In a matrix the heading lists the other angle, once for each layer.
    across = numbers_in(" ".join(each.rpartition("=")[2] for each in cells[1:]), source, line)
    across = rows_of(across, len(starts), len(across) // len(starts), source)
    if names[0] not in ("theta", "phi") or np.ptp(across, axis=0).any():
        raise InputError(f"{source}, line {line}: export it as a matrix of θ and φ, or as columns")
    count, other = across.shape[1], "theta" if names[0] == "phi" else "phi"
    axes = {names[0]: np.repeat(rows[:, 0], count), other: np.tile(across[0], len(rows))}
    return axes | {names[at]: rows[:, at : at + count].ravel() for at in starts}


def _component(layers: dict[str, Floats], name: str) -> Complexes | None:
    real, imaginary, in_db, linear, phase = (
        layers.get(f"e{name}{part}")
        for part in ("realpart", "imaginarypart", "ampdb", "amplin", "phase")
    )
    if real is not None and imaginary is not None:
        return real + 1j * imaginary
    size = linear if in_db is None else from_db(np.clip(in_db, -300, 300))
    if size is None or phase is None:
        return None
    return size * from_polar(0, phase if np.abs(phase).max() > 7 else np.degrees(phase))


def _samples(
    hertz: float | None,
    layers: dict[str, Floats],
    notes: list[str],
    options: ReadOptions,
    source: str,
) -> Samples:
    thetas, phis = layers["theta"], layers["phi"]
    parts = {name: _component(layers, name) for name in ("theta", "phi")}
    total = next((layers[name] for name in _TOTALS if name in layers), None)
    lacking = [name for name, each in parts.items() if each is None]
    if lacking and total is not None and options.polarization in (None, "total"):
        notes.append("levels are its total, in dB")
        return Samples(hertz, thetas, phis, from_polar(np.clip(total, -300, 300), 0), False)
    if len(lacking) == 2:
        raise InputError(
            f"{source} lacks the fields' phase; export their real and imaginary parts, or the "
            f"gain in dB with no {option('polarization')}"
        )
    notes += [Doubt(f"it has no E({name}), which is taken to be zero") for name in lacking]
    both = np.column_stack([0j * thetas if each is None else each for each in parts.values()])
    fields = np.ascontiguousarray(both).view(float)
    if total is not None and not lacking:
        fields = scaled_to_gain(fields, total)
    notes.append("levels are from its fields")
    return from_rows(hertz, thetas, phis, fields, options, source)
