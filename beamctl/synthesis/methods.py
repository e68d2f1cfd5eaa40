"""The register of beam methods."""

from collections.abc import Mapping
from typing import Any

from beamctl.errors import InputError
from beamctl.model.spec import parse, suggest
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.codes import CodesBeam
from beamctl.synthesis.taper import TaperBeam
from beamctl.synthesis.weights import WeightsBeam

METHODS: dict[str, type[Beam]] = {
    "taper": TaperBeam,
    "weights": WeightsBeam,
    "codes": CodesBeam,
}


def parse_beam(keys: Mapping[str, Any], source: str) -> Beam:
    method = keys.get("method", "taper")
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"{source}: method: unknown method `{method}`; {suggest(method, METHODS)}")
    return parse(METHODS[method], keys, source)
