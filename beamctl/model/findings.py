"""What beamctl has to say of a measurement."""

from dataclasses import asdict, dataclass

from beamctl.model.units import Document


@dataclass(frozen=True, slots=True)
class Finding:
    """Something to tell the user of a run. If it `fails`, the run cannot pass."""

    kind: str
    message: str
    elements: tuple[int, ...] = ()
    fails: bool = False

    def to_dict(self) -> Document:
        return asdict(self) | {"elements": list(self.elements)}
