"""Every figure's key, label, unit and precision, for the terminal, report, console and exports.

To add a figure, add a line to its group. A table of that group then shows it wherever a result has
its key. Every command loads this module, so it imports nothing heavy.
"""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple, TypeAlias

Group: TypeAlias = Literal["pattern", "gain", "method", "peak", "error", "monopulse", "other"]


class FigureDefinition(NamedTuple):
    """`key` is the figure's name in JSON. `form` is a format: ".2f", "+.2f", ".3g", or "s"."""

    key: str
    label: str
    unit: str
    form: str

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def suffix(self) -> str:
        """The unit as it follows a number."""
        return self.unit if self.unit in ("", "°") else f" {self.unit}"

    def text(self, value: Any) -> str:
        return formatted(value, self.form)

    def amount(self, value: Any) -> str:
        """The value with its unit, for a sentence."""
        return self.text(value) + ("" if value is None else self.suffix)

    def change(self, value: float | None) -> str:
        return formatted(value, "+" + self.form.lstrip("+"))

    def spread(self, uncertainty: float | None) -> str | None:
        """A standard deviation of the figure, unless it is too small to show."""
        text = formatted(uncertainty, self.form.lstrip("+"))
        return text if uncertainty and float(text) else None

    def give_or_take(self, value: Any, uncertainty: float | None) -> str:
        spread = None if value is None else self.spread(uncertainty)
        return f"{self.text(value)} ±{spread}" if spread else self.text(value)


_TABLE: dict[Group, list[tuple[str, str, str, str]]] = {
    # Of a pattern, whether planned or measured.
    "pattern": [
        ("peak_deg", "Peak", "°", ".2f"),
        ("azimuth_deg", "Azimuth", "°", ".2f"),
        ("elevation_deg", "Elevation", "°", ".2f"),
        ("beamwidth_deg", "Beamwidth", "°", ".2f"),
        ("cross_beamwidth_deg", "Cross beamwidth", "°", ".2f"),
        ("elevation_beamwidth_deg", "Elevation beamwidth", "°", ".2f"),
        ("sidelobe_db", "Sidelobes", "dB", ".2f"),
        ("expected_sidelobe_db", "Sidelobes to expect", "dB", ".1f"),
        ("difference_null_db", "Difference null", "dB", ".1f"),
        ("directivity_dbi", "Directivity", "dBi", ".2f"),
        ("efficiency", "Efficiency", "", ".3f"),
    ],
    # What a plan's weights cost.
    "gain": [
        ("directivity_cost_db", "Cost in directivity", "dB", ".2f"),
        ("gain_cost_db", "Cost in gain and EIRP", "dB", ".2f"),
        ("lossless_gain_dbi", "Gain, with no other loss", "dBi", ".2f"),
        ("lossless_eirp_dbm", "EIRP, with no other loss", "dBm", ".2f"),
    ],
    # What a method of synthesis or design says of its own result.
    "method": [
        ("steer_deg", "At scan angle", "°", ".2f"),
        ("gain_loss_db", "Gain given up", "dB", ".2f"),
        ("flawless_sidelobe_db", "Sidelobes with flawless channels", "dB", ".2f"),
        ("focus_gain_db", "Gained at the focus", "dB", ".2f"),
        ("focus_width_m", "Width at the focus", "m", ".3g"),
        ("focus_sidelobe_db", "Sidelobes at the focus", "dB", ".2f"),
        ("beyond_masks_db", "Level beyond the masks", "dB", ".1f"),
        ("worst_active_reflection_db", "Worst active reflection", "dB", ".1f"),
        ("reflected_power", "Share of the power reflected", "", ".3f"),
        ("controls_saved", "Share of controls saved", "", ".2f"),
        ("weight_range_db", "Weight range", "dB", ".1f"),
        ("mismatch", "Mismatch Δ", "", ".3f"),
        ("power_slope", "Power slope", "rad", ".4g"),
        ("target_power_slope", "Target's power slope", "rad", ".4g"),
        ("target_beamwidth_deg", "Target's beamwidth", "°", ".2f"),
        ("target_sidelobe_db", "Target's sidelobes", "dB", ".2f"),
    ],
    # At a measured beam's peak.
    "peak": [
        ("realized_gain_dbi", "Realised gain", "dBi", ".2f"),
        ("eirp_dbm", "EIRP", "dBm", ".2f"),
        ("scan_loss_db", "Scan loss", "dB", ".2f"),
        ("co_polarization", "Polarised", "", "s"),
        ("cross_polarization_db", "Cross-polar", "dB", ".1f"),
        ("circular_cross_polarization_db", "Circular cross-polar", "dB", ".1f"),
        ("axial_ratio_db", "Axial ratio", "dB", ".1f"),
        ("tilt_deg", "Tilt", "°", ".1f"),
    ],
    # Of a measurement against its prediction.
    "error": [
        ("stray_signal_db", "Stray signal", "dB", ".1f"),
        ("pointing_error_deg", "Pointing error", "°", "+.2f"),
        ("beamwidth_error_deg", "Beamwidth error", "°", "+.2f"),
        ("sidelobe_error_db", "Sidelobe error", "dB", "+.1f"),
        ("main_beam_rms_db", "Main beam RMS", "dB", ".2f"),
    ],
    "monopulse": [
        ("slope_per_deg", "Slope of Δ/Σ", "per degree", ".4g"),
        ("normalized_slope", "Slope, per beamwidth", "", ".3f"),
        ("sum_beamwidth_deg", "Sum beamwidth", "°", ".2f"),
        ("null_deg", "Null", "°", ".3f"),
        ("boresight_error_deg", "Boresight error", "°", "+.3f"),
        ("null_depth_db", "Null depth", "dB", ".1f"),
    ],
    # These are shown only where they are asked for by key.
    "other": [
        ("level_db", "Level", "dB", ".2f"),
        ("phase_deg", "Phase", "°", ".2f"),
        ("peak_db", "Peak", "dB", ".2f"),
        ("expected_db", "To expect on this bench", "dB", ".0f"),
        ("pattern_error_db", "Error from the ideal", "dB", ".1f"),
        ("gain_dbi", "Gain", "dBi", ".2f"),
        ("gain_correction_db", "Gain from the model", "dB", "+.2f"),
        ("crossover_db", "Crossover", "dB", ".1f"),
        ("level_change_db", "Change of level", "dB", "+.2f"),
        ("difference_db", "Difference", "dB", ".1f"),
        ("drift_db", "Drift", "dB", "+.2f"),
        ("floor_db", "Floor", "dB", ".0f"),
        ("yield", "Yield", "", ".3f"),
    ],
}
GROUPS = {group: [FigureDefinition(*line) for line in lines] for group, lines in _TABLE.items()}
FIGURES = {each.key: each for members in GROUPS.values() for each in members}

# The columns of a study's rows that sum it up: each is a figure, and which of its values it holds.
_STUDY_COLUMNS = {
    "sidelobe_db_p50": ("sidelobe_db", "median"),
    "sidelobe_db_p95": ("sidelobe_db", "95%"),
    "measured_sidelobe_db": ("sidelobe_db", "measured"),
    "gain_loss_db_mean": ("gain_loss_db", "mean"),
    "null_depth_db_p50": ("null_depth_db", "median"),
}


def figures_in(group: Group, *results: Mapping[str, Any]) -> list[FigureDefinition]:
    """Those of the group that any of the `results` has a value for, in the table's order."""

    def has(result: Mapping[str, Any], key: str) -> bool:
        # A map's `peak_deg` only repeats its azimuth.
        repeats = key == "peak_deg" and result.get(key) == result.get("azimuth_deg")
        return result.get(key) is not None and not repeats

    return [each for each in GROUPS[group] if any(has(result, each.key) for result in results)]


def figures_of_study(row: Mapping[str, Any]) -> list[FigureDefinition]:
    """The figures that sum up a study with this row, under the keys that it has them by."""
    columns = [
        FIGURES[figure]._replace(key=key, label=f"{FIGURES[figure].label}, {statistic}")
        for key, (figure, statistic) in _STUDY_COLUMNS.items()
    ]
    return [each for each in (*columns, FIGURES["yield"]) if each.key in row]


def figure_of_check(key: str) -> FigureDefinition:
    """What a beam's limit is on: `max_x` and `min_x` bound the figure x, and any other a level."""
    return FIGURES.get(key.removeprefix("max_").removeprefix("min_"), FIGURES["level_db"])


def formatted(value: Any, form: str) -> str:
    """A number, a list of them or a word. None is a dash, and a zero has no minus sign."""
    if isinstance(value, list | tuple):
        return ", ".join(formatted(each, form) for each in value)
    if value is None or isinstance(value, str):
        return value or "-"
    text = format(value, form)
    return format(0.0, form) if float(text) == 0 else text
