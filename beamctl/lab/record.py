"""A run's setup: all that is needed to understand it without the files that it was made from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from beamctl._version import __version__
from beamctl.analysis.comparison import Limits
from beamctl.analysis.evaluation import MeasuredBeam, Trace
from beamctl.lab.station import Station
from beamctl.model.array import PhasedArray
from beamctl.model.element import element_from_dict
from beamctl.model.pattern import Cut, Pattern
from beamctl.model.setting import Setting
from beamctl.model.units import SPEED_OF_LIGHT, Document, from_pairs, to_pairs


def describe_setup(
    station: Station,
    settings: Sequence[Setting],
    angles_deg: Sequence[float],
    frequencies_hz: Sequence[float],
    limits: Limits,
) -> Document:
    bench, array = station.bench, station.array
    return {
        "software_version": __version__,
        "simulated": bench.simulated,
        "instruments": dict(station.identities),
        "receiver": station.radio.model_dump(mode="json"),
        "bench_name": bench.name,
        "bench": bench.to_dict(),
        "bench_file_sha256": bench._file_digests,
        "array": _describe_array(array, frequencies_hz),
        "angles_deg": list(angles_deg),
        "cut_phi_deg": station.mount.cut_phi_deg,
        "frequencies_hz": list(frequencies_hz),
        "limits": limits.model_dump(exclude_none=True),
        "beams": [
            {
                "setting": each.to_dict(),
                "predicted_weights": to_pairs(
                    [each.predicted(array, f).weights for f in frequencies_hz]
                ),
                "ideal_weights": to_pairs(
                    [each.intended(array, f).weights for f in frequencies_hz]
                ),
            }
            for each in settings
        ],
    }


def _describe_array(array: PhasedArray, frequencies_hz: Sequence[float]) -> Document:
    controls: Document = {}
    for kind, control in array.controls.items():
        controls[kind] = {"channel_of": control.channel_of.tolist(), "bits": control.bits}
        if not control.continuous:
            controls[kind]["codes"] = control.table.codes.tolist()
            states = [control.table.at(each) * control.headroom for each in frequencies_hz]
            controls[kind]["states"] = to_pairs(states)
    return {
        "positions_m": array.positions_m.tolist(),
        "feed": to_pairs(array.feed),
        "element": array.element.to_dict(),
        "controls": controls,
    }


def measured_beams(setup: Document, readings: dict[str, list[Any]]) -> list[MeasuredBeam]:
    positions_m = np.array(setup["array"]["positions_m"])
    element = element_from_dict(setup["array"]["element"])
    frequencies = setup["frequencies_hz"]
    # Every sample holds each frequency once, in rising order.
    beams, angles, real, imaginary = (
        np.reshape(readings[column], (-1, len(frequencies)))
        for column in ("beam", "angle_deg", "measured_re", "measured_im")
    )
    magnitudes = np.hypot(real, imaginary)
    result = []
    for index, beam in enumerate(setup["beams"]):
        rows, traces = beams[:, 0] == index, []
        for column, hertz in enumerate(frequencies):
            cut = Cut(angles[rows, column], magnitudes[rows, column], hertz, setup["cut_phi_deg"])
            predicted, intended = (
                Pattern(
                    positions_m * hertz / SPEED_OF_LIGHT,
                    from_pairs(beam[key][column]),
                    element,
                    hertz,
                )
                for key in ("predicted_weights", "ideal_weights")
            )
            traces.append(Trace(cut, predicted, intended))
        setting = Setting.from_dict(beam["setting"])
        result.append(MeasuredBeam(setting.name, setting.aim, setting.plan, traces))
    return result
