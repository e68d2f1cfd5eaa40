"""[element] → an element pattern."""

from pathlib import Path

from beamctl.config.documents import Keys
from beamctl.formats.patterns.elements import read_element
from beamctl.model.element import Cosine, Element, Isotropic
from beamctl.model.element_keys import ElementKeys
from beamctl.model.units import Floats


def build_element(
    keys: ElementKeys, document: Keys, frequency_hz: float, positions_m: Floats | None = None
) -> tuple[Element, list[Path]]:
    """The pattern, and any files that it came from."""
    if keys.file is not None:
        return read_element(document.path(keys.file), keys, frequency_hz, positions_m)
    if keys.pattern == "cosine":
        return Cosine(1.0 if keys.exponent is None else keys.exponent), []
    return Isotropic(), []
