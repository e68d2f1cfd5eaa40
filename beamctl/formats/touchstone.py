"""Touchstone files, read by scikit-rf."""

import io
import warnings
from pathlib import Path

import numpy as np

from beamctl.errors import InputError
from beamctl.formats.text import read_text
from beamctl.model.units import Complexes, Floats


def read_network(path: Path) -> tuple[Floats, Complexes]:
    """Frequencies in hertz, and S-parameters as [frequency, to port, from port]."""
    # skrf.Network would first try to unpickle the file, which can run code.
    from skrf.io.touchstone import Touchstone

    stream = io.StringIO("\n".join(line.strip() for line in read_text(path).split("\n")))
    stream.name = path.name.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies, parameters = Touchstone(stream).get_sparameter_arrays()
    except Exception as error:  # The parser raises whatever its input leads it to.
        raise InputError(
            f"{path} is not a valid Touchstone file ({error}); save it again"
        ) from None
    if len(frequencies) == 0 or np.any(np.diff(frequencies) <= 0):
        raise InputError(f"{path} needs rows of data at rising frequencies; save it again")
    return np.asarray(frequencies, float), np.asarray(parameters, complex)


def read_s21(path: Path) -> tuple[Floats, Complexes]:
    frequencies, parameters = read_network(path)
    return frequencies, parameters[:, 1, 0]
