"""`subarrays`: sizes, weights and perhaps spacings that break up grating lobes."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from beamctl.model.array_factor import phasors
from beamctl.model.elements.element import Element
from beamctl.model.figures.metrics import Aim, Metrics, pattern_metrics
from beamctl.model.pattern import Pattern
from beamctl.model.progress import Progress
from beamctl.model.spec import Count, Index, NonNegative, expecting
from beamctl.model.threads import one_thread
from beamctl.model.units import FLOOR_DB, Floats, Ints, to_uv
from beamctl.synthesis.beam import Beamwidth
from beamctl.synthesis.design.annealing import anneal
from beamctl.synthesis.design.base import Angle, Design, DesignKeys, Pitch
from beamctl.synthesis.design.genetic import evolve
from beamctl.synthesis.design.subarray_problem import Layout, SubarrayProblem
from beamctl.synthesis.limits import beamwidth_check

_SOLVERS = {"annealing": anneal, "genetic": evolve}
# Left free, an optimiser switches off the ends of the array. So the width is limited by default.
_DEFAULT_WIDENING = 1.4
_DESIGN_ANGLES, _CHECKED_ANGLES = 4, 25


class SubarrayDesign(DesignKeys):
    method: Literal["subarrays"]
    elements: Annotated[Count, Field(ge=4, le=512)]
    min_subarray_size: Count = 2
    spacing_wavelengths: Annotated[
        Pitch | tuple[Pitch, Pitch], expecting("0.05 to 2.5, or a range [least, most]")
    ]
    steer_deg: Angle | None = None
    scan_deg: tuple[Angle, Angle] | None = None
    max_beamwidth_deg: Beamwidth | None = None
    weight_range_db: Annotated[NonNegative, Field(le=60)] = 15.5
    solver: Literal["annealing", "genetic"] = "annealing"
    seed: Index = 0

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if len(self.given("steer_deg", "scan_deg")) != 1:
            raise ValueError("give either `steer_deg`, or `scan_deg = [from, to]`")
        if self.subarrays < 2 or self.subarrays * self.min_subarray_size > self.elements:
            raise ValueError(
                f"{self.elements} elements make 2 to {self.elements // self.min_subarray_size} "
                f"`subarrays` of `min_subarray_size` {self.min_subarray_size}"
            )
        return self

    def design(self, element: Element, progress: Progress) -> Design:
        gaps = np.atleast_1d(self.spacing_wavelengths)
        plain = self._scan(
            np.arange(self.elements) * gaps.min(), np.ones(self.elements, int), 1.0, element
        )
        limit = self.max_beamwidth_deg or _DEFAULT_WIDENING * (_widest(plain) or 90.0)
        problem = SubarrayProblem(
            self.elements,
            self.subarrays,
            self.min_subarray_size,
            (float(gaps.min()), float(gaps.max())),
            self.weight_range_db,
            np.sin(np.radians(self._angles(_DESIGN_ANGLES))),
            limit,
            element,
            self.frequency_hz,
        )
        with one_thread():
            layouts = _SOLVERS[self.solver](problem, np.random.default_rng(self.seed), progress)
        designs = [self._finished(problem, layout, plain) for layout in layouts]
        return min(designs, key=lambda each: (len(each.missed), each.metrics["sidelobe_db"] or 0))

    def _angles(self, count: int) -> Floats:
        if self.scan_deg is None:
            return np.array([self.steer_deg])
        low, high = sorted(self.scan_deg)
        if low < 0 < high and self.element.file is None:
            # The pattern at -θ mirrors that at θ.
            low, high = 0.0, max(-low, high)
        return np.unique(np.linspace(low, high, count))

    def _scan(
        self, x: Floats, sizes: Ints, amplitudes: Floats | float, element: Element
    ) -> list[tuple[float, Pattern, Metrics]]:
        centroids = np.add.reduceat(x, np.cumsum(sizes) - sizes) / sizes
        scan = []
        for angle in self._angles(_CHECKED_ANGLES).tolist():
            weights = np.repeat(amplitudes * phasors(-centroids * to_uv(angle)[0]), sizes)
            pattern = self.line_pattern(x, weights, element)
            scan.append((angle, pattern, pattern_metrics(pattern, Aim(to_uv(angle)))))
        return scan

    def _finished(
        self, problem: SubarrayProblem, layout: Layout, plain: list[tuple[float, Pattern, Metrics]]
    ) -> Design:
        x, logs = problem.positions(layout.values), layout.values[: problem.groups]
        amplitudes = np.exp(logs - logs.max())
        scan = self._scan(x, layout.sizes, amplitudes, problem.element)
        worst = int(np.argmax([metrics.sidelobe_db or FLOOR_DB for *_, metrics in scan]))
        angle, pattern, metrics = scan[worst]
        array = {
            "positions_wavelengths": x.tolist(),
            "subarrays": layout.sizes.tolist(),
            "feed": np.repeat(amplitudes, layout.sizes).tolist(),
        }
        figures = {
            "steer_deg": angle,
            "gain_loss_db": float(10 * np.log10(plain[worst][2].efficiency / metrics.efficiency)),
            "weight_range_db": float(np.ptp(logs) * 20 / np.log(10)),
        }
        return Design(
            pattern,
            np.repeat(np.arange(problem.groups), layout.sizes),
            metrics.to_dict() | figures,
            self.bench_keys(array, delay={"per": "subarray"}),
            {"steered": {"method": "taper", "steer_deg": angle}},
            _checks=(beamwidth_check(_widest(scan), problem.max_beamwidth_deg),),
        )


def _widest(scan: list[tuple[float, Pattern, Metrics]]) -> float | None:
    widths = [metrics.beamwidth_deg for *_, metrics in scan]
    return None if None in widths else max(filter(None, widths))
