"""`taper`: a classical amplitude taper, steered, with projected nulls."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.excitation import fit_excitation, flawless_weights, mismatch
from beamctl.model.figures.metrics import Aim
from beamctl.model.progress import Progress
from beamctl.model.spec import Number
from beamctl.model.tapers.amplitudes import (
    Taper,
    aperture_taper,
    difference_axis,
    disc_radius,
    is_regular,
    shortfall_warnings,
)
from beamctl.model.units import UV, Complexes, Floats, to_uv
from beamctl.synthesis.beam import Goal, SteeredBeam, Synthesis
from beamctl.synthesis.focusing import curvature
from beamctl.synthesis.matching import SAME_WEIGHTS, matched_weights, nearest_weights
from beamctl.synthesis.nulls import with_nulls
from beamctl.synthesis.steering import departures, require_phasing, steered_feed


class TaperBeam(SteeredBeam):
    """`uniform` leaves a fixed feed as it is; any other taper is the whole distribution.

    Where elements differ, the weights are those that give the pattern that the taper was meant to.
    """

    method: Literal["taper"] = "taper"
    taper: Taper = Taper()
    focus_m: Annotated[Number, Field(gt=0, le=1e6)] | None = None

    def synthesize(self, array: PhasedArray, progress: Progress) -> Synthesis:
        direction = to_uv(self.steer_deg)
        axis = difference_axis(self.taper, array.positions_m)
        if self.taper.is_difference and not np.ptp(array.positions_m @ axis):
            raise InputError("taper.axis: the array has no width along it; choose the other")
        aim = Aim(direction, axis if self.taper.is_difference else None)
        phasing = array.phasing
        if phasing and not phasing.reached.all() and np.hypot(*direction) > 0:
            raise InputError(
                "steer_deg: phase control on the perimeter alone cannot steer a taper; "
                'use method = "convex", or give every element a phase shifter'
            )
        meant, warnings = self._flawless(array, direction)
        weights, asked, shortfalls = self._real(array, meant, direction)
        if self.focus_m is not None:
            bend = self._bend(array, direction, self.focus_m)
            weights, asked = fit_excitation(array, weights * bend, direction).weights(array), None
        goal = Goal(
            aim,
            self.null_zones(array, aim),
            sidelobe_db=self.taper.sidelobe_db,
            focus_m=self.focus_m,
            asked=asked,
        )
        return Synthesis(with_nulls(array, weights, goal), goal, (*warnings, *shortfalls))

    def _flawless(self, array: PhasedArray, direction: UV) -> tuple[Complexes, list[str]]:
        """The taper as the control layout allows it, were the channels free of errors."""
        wanted = steered_feed(array, direction)
        warnings: list[str] = []
        if self.taper.kind != "uniform":
            amplitudes, warnings = self._amplitudes(array)
            wanted = amplitudes * np.exp(1j * np.angle(wanted)) * (array.feed != 0)
        weights = flawless_weights(array, wanted, direction)
        if (error := mismatch(wanted, weights)) > 1e-3:
            warnings.append(self._explain(array, error))
        return weights, warnings

    def _real(
        self, array: PhasedArray, meant: Complexes, direction: UV
    ) -> tuple[Complexes, Complexes | None, list[str]]:
        """The real channels' weights; the taper's, where those fall short; and any warning."""
        sizes = np.abs(meant[array.feed != 0])
        # A plain beam is there for its gain, so its elements only add in phase.
        needed = asked = meant * np.exp(-1j * np.angle(departures(array, direction)))
        if self.taper.kind != "uniform":
            needed = asked = matched_weights(array, meant)
        elif np.ptp(sizes) > SAME_WEIGHTS * sizes.max():
            asked = matched_weights(array, meant)
        weights, warnings = nearest_weights(array, needed, direction)
        return weights, asked if mismatch(asked, weights) > SAME_WEIGHTS else None, warnings

    def _bend(self, array: PhasedArray, direction: UV, range_m: float) -> Complexes:
        if self.nulls:
            raise InputError(
                "nulls: they are directions in the far field; remove them or `focus_m`"
            )
        require_phasing(array, "focus_m")
        return curvature(array, direction, range_m).conj()

    def _amplitudes(self, array: PhasedArray) -> tuple[Floats, list[str]]:
        try:
            amplitudes = aperture_taper(self.taper, array.positions_m)
        except ValueError as error:
            raise InputError(f"taper: {error}") from None
        if not np.abs(amplitudes).max() > 0.5:
            raise InputError(f"taper: {self.taper.kind} is zero on so few elements; use another")
        if self.taper.kind == "circular_taylor":
            radii = np.linalg.norm(array.positions_m - array.positions_m.mean(axis=0), axis=1)
            is_round = (
                radii.max() <= 1.05 * disc_radius(array.positions_m)
                and np.ptp(array.positions_m, axis=0).all()
            )
            warning = "the aperture is no filled circle, so the taper's level does not hold"
            return amplitudes, [] if is_round else [warning]
        if is_regular(array.positions_m):
            return amplitudes, shortfall_warnings(self.taper, array.positions_m)
        return amplitudes, [
            "the taper was sampled at irregular positions, so its design level does not hold"
        ]

    def _explain(self, array: PhasedArray, error: float) -> str:
        """Subarrays may approximate a taper; without the controls for it, it is refused."""
        attenuator = array.controls.get("attenuator")
        if attenuator is None or not attenuator.reached.all():
            raise InputError(
                f"taper: a {self.taper.kind} taper needs an attenuator for every element or "
                "subarray, or a fixed `feed` with that taper; add one to the bench, or remove "
                "`taper`"
            )
        if array.phasing is None and self.taper.is_difference:
            raise InputError("taper: a difference beam needs a [phase_shifter]; add one")
        return f"subarrays share controls, so the weights differ from the taper by {error:.1%} RMS"
