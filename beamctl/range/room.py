"""What a room adds to the direct path at one frequency: echoes, and leakage past the array."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.array_factor import phasors
from beamctl.model.directions import frame_at, normalized
from beamctl.model.units import (
    SPEED_OF_LIGHT,
    Bools,
    Complexes,
    Document,
    Floats,
    from_pairs,
    to_db,
    to_pairs,
    wrap_deg,
)


@dataclass(frozen=True, eq=False)
class Echoes:
    """Each seems to end at a point that is fixed in the room.

    `places` [echo, 3] are that point's azimuth and elevation from the probe in degrees, and 1 over
    its distance in metres. `strengths` [echo, port, part] are what the probe's `v` and `h` read of
    the echo's own `v` and `h`, against the direct path. With one port there is one of each.
    """

    places: Floats
    strengths: Complexes

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, which: Bools) -> "Echoes":
        return Echoes(self.places[which], self.strengths[which])

    @property
    def levels_db(self) -> Floats:
        """Each one's strength against the direct path, in the polarisation that it carries best."""
        return to_db(np.linalg.norm(self.strengths, 2, axis=(1, 2)) if len(self) else [])

    def frames(self, rooms: Floats) -> Floats:
        """Each echo's direction, `v` and `h`, as [3, stop, echo, 3], in the array's frame.

        `rooms` [stop, 3, 3] holds the room's x, y and z in that frame, where z points at the probe.
        """
        return np.asarray(np.array(frame_at(*self.places.T[:2]))[:, None] @ rooms)

    def rays(
        self, directions: Floats, places_m: Floats, frequency_hz: float
    ) -> tuple[Floats, Complexes]:
        """The sights [stop, echo, 3] from the array's centre, and waves [stop, echo, place].

        `places_m` [place, 3] count from the axes. From a place r, a point at 1 / κ along d is
        nearer than the axes are by d·r − κ (|r|² − (d·r)²) / 2, to second order.
        """
        curvatures, along = self.places[:, 2:], directions @ places_m.T
        nearer_m = along - curvatures * ((places_m**2).sum(axis=1) - along**2) / 2
        waves = (1 + curvatures * along) * phasors(nearer_m * frequency_hz / SPEED_OF_LIGHT)
        return normalized(directions - curvatures * places_m.mean(axis=0)), waves


NO_ECHOES = Echoes(np.zeros((0, 3)), np.zeros((0, 1, 1), complex))


@dataclass(frozen=True, eq=False)
class Room:
    """`leakage` is what each port reads with the array off, on the scale of the array's weights.

    Both turn so fast with frequency that they hold only at the one that they were read at. If the
    readings were `is_gated`, these are only what came through the gate.
    """

    frequency_hz: float
    echoes: Echoes = NO_ECHOES
    leakage: Complexes | None = None
    is_gated: bool = False

    @property
    def has_both_ports(self) -> bool:
        return self.echoes.strengths.shape[1] == 2 or (
            self.leakage is not None and len(self.leakage) == 2
        )

    def absorbing(self, azimuth_deg: float, within_deg: float) -> "Room":
        """The same room without the echoes that come from near one azimuth."""
        apart_deg = np.abs(wrap_deg(self.echoes.places[:, 0] - azimuth_deg))
        return replace(self, echoes=self.echoes[apart_deg > within_deg])

    def to_dict(self) -> Document:
        return {
            "frequency_hz": self.frequency_hz,
            "places": self.echoes.places.tolist(),
            "strengths": to_pairs(self.echoes.strengths),
            "leakage": None if self.leakage is None else to_pairs(self.leakage),
            "gated": self.is_gated,
        }

    @classmethod
    def from_dict(cls, stored: Document) -> "Room":
        echoes, leakage = NO_ECHOES, stored["leakage"] and from_pairs(stored["leakage"])
        if stored["places"]:
            echoes = Echoes(np.array(stored["places"], float), from_pairs(stored["strengths"]))
            count, ports, _ = echoes.strengths.shape
            if (echoes.places.shape, echoes.strengths.shape[2]) != ((count, 3), ports) or ports > 2:
                raise ValueError("the echoes have another shape")
        if leakage is not None and np.shape(leakage) not in ((1,), (2,)):
            raise ValueError("the leakage is of other ports")
        return cls(float(stored["frequency_hz"]), echoes, leakage, bool(stored.get("gated")))
