"""What a room adds to the direct path at one frequency: echoes, and leakage past the array."""

from dataclasses import dataclass, replace

import numpy as np

from beamctl.model.array_factor import phasors
from beamctl.model.directions import azimuth_elevation, frame_at, normalized
from beamctl.model.geometry import radius_of
from beamctl.model.units import (
    SPEED_OF_LIGHT,
    Bools,
    Complexes,
    Document,
    Floats,
    Ints,
    from_db,
    from_pairs,
    to_db,
    to_pairs,
    wrap_deg,
)

_HIDDEN_BEAMWIDTHS = 0.7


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

    def __getitem__(self, which: Bools | Ints) -> "Echoes":
        return Echoes(self.places[which], self.strengths[which])

    @property
    def levels_db(self) -> Floats:
        """Each one's strength against the direct path, in the polarisation that it carries best."""
        return to_db(np.linalg.norm(self.strengths, 2, axis=(1, 2)) if len(self) else [])

    @property
    def total(self) -> float:
        """The strength of them all together, as an RMS share of the direct path."""
        return float(np.linalg.norm(from_db(self.levels_db)))

    def strongest_first(self) -> "Echoes":
        return self[np.argsort(-self.levels_db, kind="stable")]

    def listed(self) -> list[Document]:
        """Each one's direction from the turntable, with the probe at zero, and its level."""
        azimuths, elevations = azimuth_elevation(frame_at(*self.places.T[:2])[0])
        rows = np.column_stack([azimuths, elevations, self.levels_db]).round(1) + 0.0
        keys = ("azimuth_deg", "elevation_deg", "level_db")
        return [dict(zip(keys, row, strict=True)) for row in rows.tolist()]

    def reflectors_m(self, distance_m: float) -> Floats:
        """How far along the floor each would meet one flat reflector; infinite if none fits.

        A path of length L that leaves at γ from a probe D away turns at (L² − D²) / 2(L − D cos γ).
        """
        directions, curvatures = frame_at(*self.places.T[:2])[0], self.places[:, 2]
        fits = (curvatures > 0) & (curvatures * distance_m < 1)
        lengths = 1 / np.where(fits, curvatures, 0.5 / distance_m)
        along = (lengths**2 - distance_m**2) / (2 * (lengths - distance_m * directions[:, 2]))
        return np.where(fits, along * np.hypot(directions[:, 0], directions[:, 2]), np.inf)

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


def hidden_within_deg(positions_m: Floats, frequency_hz: float) -> float:
    """How near the probe an echo is taken for the array's own errors: most of a beamwidth."""
    wavelengths = 2 * radius_of(positions_m) * frequency_hz / SPEED_OF_LIGHT + 0.5
    return float(np.degrees(_HIDDEN_BEAMWIDTHS / max(wavelengths, 2)))


NO_ECHOES = Echoes(np.zeros((0, 3)), np.zeros((0, 1, 1), complex))


@dataclass(frozen=True, eq=False)
class Room:
    """`leakage` is what each port reads with the array off, on the scale of the array's weights.

    Both turn so fast with frequency that they hold only at the one that they were read at. If the
    readings were `is_gated`, these are only what came through the gate. Power alone does not show
    the leakage's phase, and gives only its RMS size, as `unphased_leakage`.
    """

    frequency_hz: float
    echoes: Echoes = NO_ECHOES
    leakage: Complexes | None = None
    is_gated: bool = False
    unphased_leakage: float = 0.0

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
            "unphased_leakage": self.unphased_leakage,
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
        is_gated, unphased = bool(stored.get("gated")), float(stored.get("unphased_leakage", 0))
        return cls(float(stored["frequency_hz"]), echoes, leakage, is_gated, unphased)
