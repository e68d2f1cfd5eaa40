"""What every design method takes and gives."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field

from beamctl.model.elements.element import Element
from beamctl.model.elements.keys import ElementKeys
from beamctl.model.pattern import Pattern
from beamctl.model.progress import Progress
from beamctl.model.spec import Count, Hertz, Number, Spec
from beamctl.model.units import Complexes, Document, Floats, Ints, to_db, to_pairs
from beamctl.synthesis.limits import Check

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

Angle = Annotated[Number, Field(gt=-90, lt=90)]
Pitch = Annotated[Number, Field(ge=0.05, le=2.5)]


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """A line array. `bench` and each of `beams` hold the keys of a file, ready to use.

    `sum_weights` and `target_weights` are a monopulse design's.
    """

    pattern: Pattern
    membership: Ints
    metrics: Document
    bench: Document
    beams: dict[str, Document]
    sum_weights: Complexes | None = None
    target_weights: Complexes | None = None
    _checks: tuple[Check, ...] = ()

    def __repr__(self) -> str:
        return f"<Design: {self._title}, sidelobes {self.metrics.get('sidelobe_db') or 0:.1f} dB>"

    def _repr_html_(self) -> str:
        from beamctl.report.notebook import figures_html

        return figures_html(
            self._title, {"": self.metrics}, (f"Missed {each}" for each in self.missed)
        )

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draws its cut, and that of any target."""
        from beamctl.report.notebook import draw_patterns

        patterns = {"Design": self.pattern}
        if self.target_weights is not None:
            patterns = {"Ideal": replace(self.pattern, weights=self.target_weights)} | patterns
        return draw_patterns(axes, self._title, patterns, 0.0, [0.0] * len(patterns))

    def to_pandas(self) -> "DataFrame":
        """A row for each element: its place, its subarray and its weight."""
        from pandas import DataFrame

        columns = {"x_wavelengths": self.positions_wavelengths[:, 0], "subarray": self.membership}
        columns |= {
            "amplitude_db": to_db(self.weights),
            "phase_deg": np.angle(self.weights, deg=True),
        }
        return DataFrame(columns).rename_axis("element")

    @property
    def _title(self) -> str:
        return f"{len(self.membership)} elements in {self.membership.max() + 1} subarrays"

    @property
    def positions_wavelengths(self) -> Floats:
        return self.pattern.positions_wavelengths

    @property
    def weights(self) -> Complexes:
        return self.pattern.weights

    @property
    def missed(self) -> tuple[str, ...]:
        return tuple(str(check) for check in self._checks if not check.met)

    def to_dict(self) -> Document:
        others = {"sum_weights": self.sum_weights, "target_weights": self.target_weights}
        return {
            "positions_wavelengths": self.positions_wavelengths.tolist(),
            "membership": self.membership.tolist(),
            "subarray_sizes": np.bincount(self.membership).tolist(),
            "weights": to_pairs(self.weights),
            **{key: to_pairs(each) for key, each in others.items() if each is not None},
            "metrics": self.metrics,
            "missed": list(self.missed),
        }


class DesignKeys(Spec):
    method: str
    frequency_hz: Hertz
    elements: Annotated[Count, Field(ge=4, le=4000)]
    subarrays: Annotated[Count, Field(le=256)]
    element: ElementKeys = ElementKeys()

    def design(self, element: Element, progress: Progress) -> Design:
        raise NotImplementedError

    def bench_keys(self, array: Document, **controls: Document) -> Document:
        element = self.element.model_dump(exclude_none=True)
        described = {"element": element} if element else {}
        return {"frequency_hz": self.frequency_hz, "array": array, **described, **controls}

    def line_pattern(self, x: Floats, weights: Complexes | Floats, element: Element) -> Pattern:
        return Pattern(
            np.column_stack([x, np.zeros(len(x))]),
            weights.astype(complex),
            element,
            self.frequency_hz,
        )
