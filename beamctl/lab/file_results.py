"""A cut that other software measured, against a bench's prediction."""

from beamctl.analysis.comparison import Limits
from beamctl.analysis.evaluation import Evaluation, MeasuredBeam, Trace, diagnosed, evaluate
from beamctl.config.bench import Bench
from beamctl.formats.patterns.reading import measured_cut, parse_pattern
from beamctl.formats.table import omissions
from beamctl.model.array import PhasedArray
from beamctl.model.pattern import Cut
from beamctl.model.read_options import ReadOptions
from beamctl.model.setting import Setting


class FileOptions(ReadOptions, Limits):
    """How to read the file, and how to judge it."""


def cut_in(data: bytes, source: str, bench: Bench, options: FileOptions) -> tuple[Cut, list[str]]:
    """The cut, and a warning of anything that was left out."""
    file = parse_pattern(data, source, options)
    cut = measured_cut(file, options, bench.frequency_hz, bench._instruments.mount.cut_phi_deg)
    return cut, [f"{source}: {note}" for note in omissions(file.notes)]


def evaluate_cut(
    cut: Cut, setting: Setting, array: PhasedArray, bench: Bench, options: FileOptions
) -> Evaluation:
    hertz = cut.frequency_hz or options.frequency_hz
    trace = Trace(cut, setting.predicted(array, hertz), setting.intended(array, hertz))
    beam = MeasuredBeam(setting.name, setting.aim, setting.plan, [trace], setting.codes)
    limits = bench._keys.limits.overridden_by(
        Limits(**options.model_dump(include=set(Limits.model_fields)))
    )
    return diagnosed(evaluate([beam], limits), array.feed, array.controls)
