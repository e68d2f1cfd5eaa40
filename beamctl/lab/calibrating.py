"""Calibration over the air, with the probe at one place."""

import numpy as np

from beamctl.calibration.fitting import Readings, fit_calibration
from beamctl.calibration.probing import calibration_codes
from beamctl.config.calibration_file import calibration_document
from beamctl.config.instruments import FixedProbe
from beamctl.lab.mount import table_angle
from beamctl.lab.requests import CalibrateRequest
from beamctl.lab.sampling import samples
from beamctl.lab.station import Station
from beamctl.measurement.probe import Probe
from beamctl.model.progress import Progress
from beamctl.model.units import Document, to_pairs
from beamctl.store.database import timestamp


def calibrate_over_the_air(
    station: Station, request: CalibrateRequest, progress: Progress
) -> tuple[Document, Document]:
    """The calibration's document, and the readings that it was fitted to."""
    bench, array, mount = station.bench, station.bench.array, station.mount
    usual_deg = mount.probe_deg if isinstance(mount, FixedProbe) else 0.0
    wanted_deg = usual_deg if request.angle_deg is None else request.angle_deg
    frequencies = sorted({*(request.frequencies_hz or bench.frequencies_hz), bench.frequency_hz})
    has_phase = station.receiver.device.has_phase
    table_angle(mount, wanted_deg)
    for hertz in frequencies:
        array.check_frequency(hertz)
        Probe(wanted_deg, mount.cut_phi_deg, request.distance_m).paths(array, hertz)
    codes, fitted = calibration_codes(
        array, has_phase, request.deep, np.random.default_rng(request.seed)
    )
    total = len(next(iter(codes.values())))
    states = ({kind: each[index] for kind, each in codes.items()} for index in range(total))
    values: list[list[complex]] = []

    def checkpoint() -> None:
        progress("calibrating", len(values), total)

    with station.radiating(frequencies, station.power_dbm(None), checkpoint):
        angle = station.move_to(wanted_deg, checkpoint)
        for readings in samples(station, states, checkpoint):
            values.append(readings)
    sets = [
        Readings(hertz, codes, column, has_phase, fitted)
        for hertz, column in zip(frequencies, np.array(values).T, strict=True)
    ]
    probe = Probe(angle, mount.cut_phi_deg, request.distance_m)
    calibration, figures = fit_calibration(array, sets, probe, request.deep, True, progress)
    document = calibration_document(
        calibration,
        array,
        figures,
        created_at=timestamp(),
        bench=bench.name,
        simulated=bench.simulated,
        source="over the air" if has_phase else "over the air, power only",
        deep=request.deep,
        angle_deg=angle,
        distance_m=request.distance_m,
        instruments={role: each.identity for role, each in station.instruments.items()},
    )
    return document, {
        "codes": {kind: each.tolist() for kind, each in codes.items()},
        "values": to_pairs(values),
    }
