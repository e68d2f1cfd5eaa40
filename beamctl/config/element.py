"""[element] → an element pattern."""

from beamctl.config.documents import Keys
from beamctl.formats.patterns import read_cuts
from beamctl.model.element import Cosine, Element, Isotropic
from beamctl.model.element_keys import ElementKeys


def build_element(keys: ElementKeys, document: Keys) -> Element:
    if keys.file is not None:
        return read_cuts(document.path(keys.file)).as_element()
    if keys.pattern == "cosine":
        return Cosine(1.0 if keys.exponent is None else keys.exponent)
    return Isotropic()
