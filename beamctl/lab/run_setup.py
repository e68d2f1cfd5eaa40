"""A run's setup: all that is needed to understand it without the files that it was made from."""

from collections.abc import Callable, Sequence

import numpy as np

from beamctl._version import __version__
from beamctl.lab.station import Station
from beamctl.measurement.comparison import Limits
from beamctl.model.array import PhasedArray
from beamctl.model.controls import Control, Kind
from beamctl.model.element import element_from_dict
from beamctl.model.pattern import Pattern, element_fields
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.states import StateTable
from beamctl.model.units import SPEED_OF_LIGHT, Complexes, Document, from_pairs, to_pairs


def hardware_of(station: Station) -> Document:
    """What must stay the same from a run's first sample to its last."""
    instruments = station.bench.instruments
    # Addresses, waits and limits may be mended between the two.
    free = {
        "port",
        "resource",
        "address",
        "visa_library",
        "baud",
        "max_power_dbm",
        "min_deg",
        "max_deg",
    }
    settings = {role: each.settings for role, each in instruments.chosen.items()} | {
        "positioner": instruments.mount
    }
    return {"array": station.bench.array.fingerprint, "simulation": station.bench.simulated} | {
        role: {
            key: value
            for key, value in each.model_dump(mode="json").items()
            if key not in free and not key.endswith("_s")
        }
        for role, each in settings.items()
    }


def describe_setup(
    station: Station, settings: Sequence[PlannedBeam], sweep: Document, limits: Limits
) -> Document:
    bench, array, frequencies_hz = station.bench, station.array, sweep["frequencies_hz"]
    return {
        "software_version": __version__,
        "simulated": bench.simulated,
        "instruments": {role: each.identity for role, each in station.instruments.items()},
        "acknowledgement": station.status()["instruments"]["beamformer"]["acknowledgement"],
        "has_phase": station.receiver.device.has_phase,
        "calibration": station.calibration,
        "hardware": hardware_of(station),
        "bench_name": bench.name,
        "bench": bench.to_dict(),
        "bench_file_sha256": bench.file_digests,
        "array": _describe_array(array, frequencies_hz),
        "cut_phi_deg": station.mount.cut_phi_deg,
        **sweep,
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
        "gain_errors": to_pairs([array.gain_errors(each) for each in frequencies_hz]),
        "element": array.element.to_dict(),
        "controls": controls,
    }


def stored_patterns(setup: Document, key: str) -> list[list[Pattern]]:
    """[beam][frequency], for "predicted_weights" or "ideal_weights"."""
    positions_m = np.array(setup["array"]["positions_m"])
    element = element_from_dict(setup["array"]["element"])
    scaled = [(hertz, positions_m * hertz / SPEED_OF_LIGHT) for hertz in setup["frequencies_hz"]]
    return [
        [
            Pattern(positions, from_pairs(weights), element, hertz)
            for (hertz, positions), weights in zip(scaled, beam[key], strict=True)
        ]
        for beam in setup["beams"]
    ]


def stored_prediction(setup: Document) -> Callable[[float], Complexes]:
    """From an angle in the run's cut to the predicted field there, as [beam, frequency]."""
    patterns = stored_patterns(setup, "predicted_weights")
    weights = np.array([[each.weights for each in beam] for beam in patterns])

    def predict(angle_deg: float) -> Complexes:
        terms = [element_fields(each, angle_deg, setup["cut_phi_deg"]) for each in patterns[0]]
        return np.asarray(np.einsum("bfn,fn->bf", weights, terms))

    return predict


def stored_feed_and_controls(setup: Document) -> tuple[Complexes, dict[Kind, Control]]:
    """Continuous controls are left out."""
    controls, frequencies = {}, np.array(setup["frequencies_hz"])
    for kind, stored in setup["array"]["controls"].items():
        if "states" in stored:
            table = StateTable(np.array(stored["codes"]), from_pairs(stored["states"]), frequencies)
            controls[kind] = Control(kind, np.array(stored["channel_of"]), table, stored["bits"])
    return from_pairs(setup["array"]["feed"]), controls
