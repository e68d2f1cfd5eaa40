"""S-parameters in Touchstone, MDIF and CITI files, read by scikit-rf."""

import io
import os
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.accounts import tell
from beamctl.formats.cells import PLAIN_FORMS
from beamctl.formats.text import read_text
from beamctl.model.units import Complexes, Floats

_MARKS = {
    "CITI": re.compile(rb"^\W*CITIFILE\b", re.IGNORECASE | re.MULTILINE),
    "MDIF": re.compile(rb"^\s*BEGIN\s+\S+\s+(?:[!#].*\s+)*%", re.IGNORECASE | re.MULTILINE),
}
_SNIFFED_BYTES = 20_000


@dataclass(frozen=True, eq=False)
class Network:
    """`parameters` is [frequency, to port, from port]. `variables` are its file's VARs."""

    frequencies_hz: Floats
    parameters: Complexes
    variables: dict[str, str]


def network_format(path: Path) -> str | None:
    """Touchstone's ports are counted in its name. The others are known by their content."""
    if re.fullmatch(r"\.(s[1-9]\d{0,2}p|ts)", path.suffix.lower()):
        return "Touchstone"
    try:
        with path.open("rb") if os.path.isfile(path) else io.BytesIO() as file:  # noqa: PTH113  (It never raises.)
            start = file.read(_SNIFFED_BYTES).replace(b"\0", b"").replace(b"\r", b"\n")
    except OSError:
        return None
    return next((name for name, mark in _MARKS.items() if mark.search(start)), None)


def read_networks(path: Path) -> list[Network]:
    form = network_format(path) or "Touchstone"
    # Comments go first: scikit-rf reads some as settings.
    lines = (line.partition("!")[0] for line in read_text(path).translate(PLAIN_FORMS).split("\n"))
    text = "".join(line.rstrip() + "\n" for line in lines if line.strip())

    def stream(content: str) -> io.StringIO:
        opened = io.StringIO(content)
        opened.name = path.name.lower()
        return opened

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            networks = _READERS[form](text, stream)
    except Exception as error:  # The parsers raise whatever their input leads them to.
        raise InputError(f"{path} is not a valid {form} file ({error}); save it again") from None
    if not networks or not all(map(_is_sound, networks)):
        raise InputError(f"{path} needs rows of numbers at rising frequencies; save it again")
    return networks


def read_network(path: Path) -> tuple[Floats, Complexes]:
    """The one network's frequencies in hertz, and its S-parameters."""
    network, *others = read_networks(path)
    if others:
        raise InputError(f"{path} holds {len(others) + 1} networks; save the one that you need")
    tell(path, [f"{network_format(path)}, {network.parameters.shape[1]} ports"])
    return network.frequencies_hz, network.parameters


def _is_sound(network: Network) -> bool:
    hertz = network.frequencies_hz
    is_rising = len(hertz) and np.isfinite(hertz).all() and (np.diff(hertz) > 0).all()
    return bool(is_rising and (np.abs(network.parameters) < 1e30).all())


def _touchstone(text: str, stream: Callable[[str], io.StringIO]) -> list[Network]:
    # skrf.Network would first try to unpickle the file, which can run code.
    from skrf.io.touchstone import Touchstone

    tidy = re.sub(r"^\s+", "", text.replace(",", "."), flags=re.MULTILINE)
    frequencies, parameters = Touchstone(stream(tidy)).get_sparameter_arrays()
    return [Network(np.asarray(frequencies, float), np.asarray(parameters, complex), {})]


def _mdif(text: str, stream: Callable[[str], io.StringIO]) -> list[Network]:
    from skrf.io.mdif import Mdif

    text = re.sub(r"^[ \t]+(?=[#%a-z])", "", text, flags=re.MULTILINE | re.IGNORECASE)
    text = re.sub(r"^#\s*AC\s*\((.*)\)", r"# \1", text, flags=re.MULTILINE | re.IGNORECASE)
    # A tab marks a row that goes on, unless all the rows are indented.
    if not re.search(r"^ *[\d.]", text, re.MULTILINE):
        text = re.sub(r"^\t", "", text, flags=re.MULTILINE)
    # As text, a label such as 010 keeps its leading zero.
    text = re.sub(r'(?im)^(VAR\s[^=]*=)\s*"?([^"\n]*)"?$', r'\1"\2"', text)
    return [_from_skrf(each) for each in Mdif(stream(text)).networks]


def _citi(text: str, stream: Callable[[str], io.StringIO]) -> list[Network]:
    """scikit-rf needs single spaces, frequencies as a list, and every parameter of the matrix."""
    from skrf.io.citi import Citi

    def listed(block: re.Match[str]) -> str:
        spans = re.findall(r"^SEG (\S+) (\S+) (\d{1,6})$", block[0], re.MULTILINE)
        values = (np.linspace(float(low), float(high), int(count)) for low, high, count in spans)
        return "\n".join(["VAR_LIST_BEGIN", *map(repr, np.concatenate([*values]).tolist()), ""])

    text = "".join(" ".join(line.split()) + "\n" for line in text.split("\n") if line)
    text = re.sub(r"SEG_LIST_BEGIN.*?SEG_LIST_END\n", listed, text, flags=re.DOTALL)
    if len(re.findall(r"(?im)^VAR ", text)) > 2:
        raise ValueError("it sweeps several variables beside the frequency")
    text = re.sub(r"(?m)^DATA S(\d)(\d) ", r"DATA S[\1,\2] ", text)
    places = re.findall(r"(?m)^DATA S\[([1-9]\d?),([1-9]\d?)\]", text)
    if (
        len(places) == (ports := max(int(n) for each in places or ["1"] for n in each)) ** 2
        or not places
    ):
        return [_from_skrf(each) for each in Citi(stream(text)).networks]
    networks: list[Network] = []
    for to, of in places:
        alone = re.sub(r"(?m)^DATA S", "DATA X", text).replace(f"DATA X[{to},{of}]", "DATA S[1,1]")
        own = [_from_skrf(each) for each in Citi(stream(alone)).networks]
        networks = networks or [
            Network(
                each.frequencies_hz, np.tile(0 * each.parameters, (ports, ports)), each.variables
            )
            for each in own
        ]
        for whole, part in zip(networks, own, strict=True):
            whole.parameters[:, int(to) - 1, int(of) - 1] = part.parameters[:, 0, 0]
    return networks


def _from_skrf(network: Any) -> Network:
    variables = {
        name: value if isinstance(value, str) else f"{value:.15g}"
        for name, value in (network.params or {}).items()
        if name != "dummy"
    }
    return Network(np.asarray(network.f, float), np.asarray(network.s, complex), variables)


_READERS = {"Touchstone": _touchstone, "MDIF": _mdif, "CITI": _citi}
