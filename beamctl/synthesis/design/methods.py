"""The register of design methods."""

from beamctl.synthesis.design.base import DesignKeys
from beamctl.synthesis.design.monopulse import MonopulseDesign
from beamctl.synthesis.design.subarrays import SubarrayDesign

DESIGN_METHODS: dict[str, type[DesignKeys]] = {
    "subarrays": SubarrayDesign,
    "monopulse": MonopulseDesign,
}
