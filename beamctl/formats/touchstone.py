"""Touchstone files, read by scikit-rf."""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.text import read_text
from beamctl.model.units import Complexes, Floats


def is_touchstone(path: Path) -> bool:
    return bool(re.fullmatch(r"\.(s[1-9]\d{0,2}p|ts)", path.suffix.lower()))


def read_network(path: Path) -> tuple[Floats, Complexes]:
    """Frequencies in hertz, and S-parameters as [frequency, to port, from port]."""
    # skrf.Network would first try to unpickle the file, which can run code.
    from skrf.io.touchstone import Touchstone

    # Comments go first: scikit-rf reads some as settings. A comma left after that is a decimal one.
    lines = (line.partition("!")[0].strip() for line in read_text(path).split("\n"))
    stream = io.StringIO("\n".join(filter(None, lines)).replace(",", ".") + "\n")
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies, parameters = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # The parser raises whatever its input leads it to.
        raise InputError(
            f"{path} is not a valid Touchstone file ({error}); save it again"
        ) from None
    if (
        len(frequencies) == 0
        or np.any(np.diff(frequencies) <= 0)
        or not (np.abs(parameters) < 1e30).all()
        or not np.isfinite(frequencies).all()
    ):
        raise InputError(f"{path} needs rows of numbers at rising frequencies; save it again")
    return np.asarray(frequencies, float), np.asarray(parameters, complex)
