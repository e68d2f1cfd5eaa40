"""A planned cut beside the true one, which only a simulator can give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from beamctl.model.figures.catalogue import FIGURES
from beamctl.model.figures.lobes import lobe_around
from beamctl.model.units import Complexes, Document, Floats, to_db
from beamctl.report.figures import BLUE, GREY, ORANGE, style


@dataclass(frozen=True, eq=False)
class BesideTheTruth:
    """One beam's far field as `planned`, and as it is. `null_deg` is one of `angles_deg`."""

    name: str
    angles_deg: Floats
    planned: Complexes
    true: Complexes
    null_deg: float

    def levels_db(self) -> dict[str, Floats]:
        fields = {"planned": np.abs(self.planned), "true": np.abs(self.true)}
        return {side: to_db(each / each.max()) for side, each in fields.items()}

    def to_dict(self) -> Document:
        figures: Document = {"step": self.name}
        for side, levels in self.levels_db().items():
            first, _, last = lobe_around(10 ** (levels / 20), int(levels.argmax()))
            figures[f"{side}_sidelobe_db"] = float(np.delete(levels, range(first, last + 1)).max())
            figures[f"{side}_null_db"] = float(np.interp(self.null_deg, self.angles_deg, levels))
        return figures


def truth_figure(beams: Sequence[BesideTheTruth]) -> Figure:
    figure = Figure(figsize=(9, 3.9), layout="constrained")
    for axes, beam in zip(figure.subplots(1, len(beams), sharey=True), beams, strict=True):
        levels, figures = beam.levels_db(), beam.to_dict()
        axes.axvline(beam.null_deg, color=GREY, ls=":", lw=1)
        for side, color, line in (("planned", BLUE, "-"), ("true", ORANGE, "--")):
            sidelobes = FIGURES["sidelobe_db"].amount(figures[f"{side}_sidelobe_db"])
            null = FIGURES["null_depth_db"].amount(figures[f"{side}_null_db"])
            label = f"{side.capitalize()}: sidelobes {sidelobes}, null {null}"
            axes.plot(
                beam.angles_deg,
                levels[side],
                line,
                color=color,
                lw=1.3,
                label=label.replace("-", "−"),
            )
        axes.set(xlim=(-90, 90), ylim=(-70, 2))
        axes.xaxis.set_major_locator(MultipleLocator(30))
        axes.legend(
            title=beam.name,
            title_fontproperties={"weight": "bold"},
            alignment="left",
            frameon=False,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            borderaxespad=0,
        )
        style(axes, "Angle (°)", "Far field (dB from the peak)" * (beam is beams[0]))
    return figure
