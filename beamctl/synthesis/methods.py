"""The register of beam methods."""

from collections.abc import Mapping
from typing import Any

from beamctl.model.spec import parse_method
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.codes import CodesBeam
from beamctl.synthesis.convex import ConvexBeam
from beamctl.synthesis.gaussian import GaussianBeam
from beamctl.synthesis.multibeam import Multibeam
from beamctl.synthesis.phase_only import PhaseOnlyBeam
from beamctl.synthesis.taper import TaperBeam
from beamctl.synthesis.weights import WeightsBeam

METHODS: dict[str, type[Beam]] = {
    "taper": TaperBeam,
    "phase_only": PhaseOnlyBeam,
    "gaussian": GaussianBeam,
    "convex": ConvexBeam,
    "multibeam": Multibeam,
    "weights": WeightsBeam,
    "codes": CodesBeam,
}


def parse_beam(keys: Mapping[str, Any], source: str) -> Beam:
    return parse_method(METHODS, {"method": "taper", **keys}, source)
