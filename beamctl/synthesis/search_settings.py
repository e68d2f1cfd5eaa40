"""A beam's [search] table: how hard the code search works, and what it may give up."""

from typing import Annotated

import numpy as np
from pydantic import Field

from beamctl.model.spec import Count, Hertz, Index, NonNegative, Number, Spec


class SearchSettings(Spec):
    effort: Annotated[Number, Field(ge=0.01, le=1000)] = 1.0
    seed: Index = 0
    max_gain_loss_db: Annotated[NonNegative, Field(le=20)] = 0.4
    max_widening: Annotated[Number, Field(ge=1, le=3)] = 1.03
    band_hz: tuple[Hertz, Hertz] | None = None
    band_points: Annotated[Count, Field(ge=2, le=21)] = 3

    def frequencies_hz(self, design_hz: float) -> list[float]:
        """The frequencies to search for, with the design frequency first."""
        band = [] if self.band_hz is None else np.linspace(*self.band_hz, self.band_points).tolist()
        return [
            design_hz,
            *(each for each in dict.fromkeys(band) if abs(each / design_hz - 1) > 1e-9),
        ]
