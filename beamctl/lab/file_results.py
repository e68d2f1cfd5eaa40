"""A cut that other software measured, against a bench's prediction."""

from beamctl.config.bench import LoadedBench
from beamctl.formats.patterns.reading import measured_cut, parse_pattern
from beamctl.formats.table import omissions
from beamctl.measurement.comparison import Limits
from beamctl.measurement.evaluation import Evaluation, MeasuredBeam, Trace, diagnosed, evaluate
from beamctl.model.array import PhasedArray
from beamctl.model.pattern import Cut
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.read_options import ReadOptions


class FileOptions(ReadOptions, Limits):
    """How to read the file, and how to judge it."""


def cut_in(
    data: bytes, source: str, bench: LoadedBench, options: FileOptions
) -> tuple[Cut, list[str]]:
    """The cut, and a warning of anything that was left out."""
    file = parse_pattern(data, source, options)
    cut = measured_cut(file, options, bench.frequency_hz, bench.instruments.mount.cut_phi_deg)
    return cut, [f"{source}: {note}" for note in omissions(file.notes)]


def evaluate_cut(
    cut: Cut, setting: PlannedBeam, array: PhasedArray, bench: LoadedBench, options: FileOptions
) -> Evaluation:
    hertz = cut.frequency_hz or options.frequency_hz
    trace = Trace(cut, setting.predicted(array, hertz), setting.intended(array, hertz))
    beam = MeasuredBeam(setting.name, setting.aim, setting.plan, [trace], setting.codes)
    limits = bench.keys.limits.overridden_by(
        Limits(**options.model_dump(include=set(Limits.model_fields)))
    )
    return diagnosed(evaluate([beam], limits), array.feed, array.controls)
