"""`monopulse`: a difference beam from a sum feed, with one gain for each group of elements."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from beamctl.errors import InputError
from beamctl.model import array_factor
from beamctl.model.elements.element import Element, Isotropic
from beamctl.model.figures.line_lobes import sample_line
from beamctl.model.figures.lobes import lobe_around
from beamctl.model.figures.metrics import Aim, find_lobes, pattern_metrics
from beamctl.model.pattern import front_amplitude
from beamctl.model.progress import Progress
from beamctl.model.tapers.amplitudes import Taper, line_taper
from beamctl.model.threads import one_thread
from beamctl.model.units import Document, Floats, Ints, to_pairs, to_uv
from beamctl.synthesis.design.base import Angle, Design, DesignKeys, Pitch
from beamctl.synthesis.design.grouping import best_borders, group_means
from beamctl.synthesis.design.minimax_groups import MinimaxGroups

_SAMPLES_PER_LOBE = 12
# The sidelobe level has several minima, so the search also starts from borders moved in and out.
_WARPS = (1.0, 0.8, 1.25, 1.6)


class MonopulseDesign(DesignKeys):
    """`subarrays` counts the groups in each half. Each sum weight α wants the gain β / α."""

    method: Literal["monopulse"]
    spacing_wavelengths: Pitch
    sum: Taper
    difference: Taper
    objective: Literal["gains", "excitations", "sidelobes"] = "gains"
    steer_deg: Angle = 0.0

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.sum.is_difference or not self.difference.is_difference:
            raise ValueError("`difference` must be a zolotarev or bayliss taper, and `sum` not")
        if self.subarrays > self.elements // 2:
            raise ValueError(
                f"`subarrays` counts one half's groups; use {self.elements // 2} at most"
            )
        return self

    def design(self, element: Element, progress: Progress) -> Design:
        count, half = self.elements, self.elements // 2
        x = (np.arange(count, dtype=float) - (count - 1) / 2) * self.spacing_wavelengths
        feed, target = line_taper(self.sum, count), line_taper(self.difference, count)
        if feed.min() < 1e-6:
            raise InputError(
                "sum: this taper switches elements off, so no gain can reach the target"
            )
        ratios = (target / feed)[-half:]
        order = np.argsort(ratios, kind="stable")
        mass = np.ones(half) if self.objective == "gains" else feed[-half:][order] ** 2
        borders = best_borders(ratios[order], mass, self.subarrays)
        groupings = [(borders, group_means(ratios[order], mass, borders))]
        if self.objective == "sidelobes":
            terms = self._terms(x, target, element) * feed[-half:]
            minimax, ranks = MinimaxGroups(terms[:, order]), np.arange(self.subarrays + 1)
            with one_thread():
                for warp in _WARPS:
                    spare = (borders - ranks) / max(half - self.subarrays, 1)
                    start = ranks + np.round(spare**warp * (half - self.subarrays)).astype(int)
                    gains = group_means(ratios[order], mass, start)
                    groupings.append(minimax.improve(start, gains, progress))
        options = [self._spread(feed, order, *grouping) for grouping in groupings]
        aim = Aim(to_uv(self.steer_deg), difference_axis=(1.0, 0.0))
        steering = array_factor.phasors(-x * aim.direction[0])

        def sidelobes(option: tuple[Floats, Ints]) -> float:
            lobes = find_lobes(self.line_pattern(x, option[0] * steering, element), aim)
            return (lobes.sidelobe or 0) / lobes.peak

        return self._finished(x, feed, target, *min(options, key=sidelobes), element)

    def _spread(
        self, feed: Floats, order: Ints, borders: Ints, gains: Floats
    ) -> tuple[Floats, Ints]:
        """One half's groups as the whole array's weights and membership."""
        groups, odd = self.subarrays, self.elements % 2
        group = np.repeat(np.arange(groups), np.diff(borders))[np.argsort(order)]
        # The middle element of an odd line has a group of its own, and no part in the beam.
        membership = np.concatenate(
            [groups - 1 - group[::-1], np.full(odd, groups), groups + odd + group]
        )
        weights = feed * np.concatenate([-gains[::-1], np.zeros(odd), gains])[membership]
        return weights / np.abs(weights).max(), membership

    def _terms(self, x: Floats, target: Floats, element: Element) -> Floats:
        """Each mirrored pair's field at the target's top, then over the sidelobes."""
        u, levels = sample_line(self.line_pattern(x, target, Isotropic()))
        _, top, last = lobe_around(levels, len(u) // 2 + 1)
        sine = to_uv(self.steer_deg)[0]
        # Beyond half a period the pattern only mirrors itself.
        end = min(1 + abs(sine), 0.5 / self.spacing_wavelengths)
        count = int(_SAMPLES_PER_LOBE * end * np.ptp(x)) + 2
        offsets = np.concatenate([[u[top]], np.linspace(min(u[last], end), end, count)])
        sides = sine + np.outer([-1, 1], offsets)
        seen = front_amplitude(element, sides, 0 * sides, self.frequency_hz) * (np.abs(sides) <= 1)
        fields = np.sin(2 * np.pi * np.outer(offsets, x[-(self.elements // 2) :]))
        return np.asarray(fields * seen.max(axis=0)[:, None])

    def _finished(
        self,
        x: Floats,
        feed: Floats,
        target: Floats,
        weights: Floats,
        membership: Ints,
        element: Element,
    ) -> Design:
        aim = Aim(to_uv(self.steer_deg), difference_axis=(1.0, 0.0))
        steering = array_factor.phasors(-x * aim.direction[0])
        pattern, wanted = (
            self.line_pattern(x, each * steering, element) for each in (weights, target)
        )
        ideal = pattern_metrics(wanted, aim)
        figures = {
            "mismatch": self._mismatch(x, weights, target),
            "power_slope": self._power_slope(x, weights),
            "target_power_slope": self._power_slope(x, target),
            "target_beamwidth_deg": ideal.beamwidth_deg,
            "target_sidelobe_db": ideal.sidelobe_db,
        }
        array = {
            "elements": self.elements,
            "spacing_wavelengths": self.spacing_wavelengths,
            "membership": membership.tolist(),
            "feed": self.sum.model_dump(exclude_none=True),
        }
        shifters = {"per": "element" if self.steer_deg else "subarray"}
        beams: dict[str, Document] = {
            "sum": {"method": "taper", "steer_deg": self.steer_deg},
            "difference": {
                "method": "weights",
                "steer_deg": self.steer_deg,
                "weights": to_pairs(pattern.weights) if self.steer_deg else weights.tolist(),
            },
        }
        return Design(
            pattern,
            membership,
            pattern_metrics(pattern, aim).to_dict() | figures,
            self.bench_keys(array, phase_shifter=shifters, attenuator={"per": "subarray"}),
            beams,
            sum_weights=feed * steering,
            target_weights=wanted.weights,
        )

    def _mismatch(self, x: Floats, weights: Floats, target: Floats) -> float:
        """Δ = ∫ | |AF| - |AF target| | dψ / ∫ |AF target| dψ over 0 to π, each at a peak of 1."""
        places = np.outer(x, [0.5 / self.spacing_wavelengths, 0])
        u = np.linspace(-1, 1, 64 * self.elements + 1)
        got, wanted = (
            np.abs(array_factor.at_points(places, each.astype(complex), u, 0 * u))
            for each in (weights, target)
        )
        got, wanted = got / got.max(), wanted / wanted.max()
        return float(np.trapezoid(np.abs(got - wanted)) / np.trapezoid(wanted))

    def _power_slope(self, x: Floats, weights: Floats) -> float:
        """2 (ψ_top - ∫ |AF| dψ from 0 to ψ_top), at a peak of 1. Less is steeper."""
        pattern = self.line_pattern(x, weights, Isotropic())
        lobes = find_lobes(pattern, Aim((0.0, 0.0), (1.0, 0.0)))
        u = np.linspace(0, abs(lobes.tops[0][0]), 401)
        deficit = np.trapezoid(1 - np.abs(pattern.field(u)) / lobes.peak, u)
        return float(4 * np.pi * self.spacing_wavelengths * deficit)
