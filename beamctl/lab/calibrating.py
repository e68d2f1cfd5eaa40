"""Calibration over the air, with the probe at one place."""

from functools import partial

import numpy as np

from beamctl.analysis.calibrating import Readings, fit_calibration
from beamctl.analysis.calibration_codes import calibration_codes
from beamctl.analysis.probe import Probe
from beamctl.config.calibration import calibration_document
from beamctl.config.instruments import FixedProbe
from beamctl.lab.database import timestamp
from beamctl.lab.mount import table_angle
from beamctl.lab.requests import CalibrateRequest
from beamctl.lab.station import Station
from beamctl.model.progress import Progress
from beamctl.model.units import Document, to_pairs


def calibrate_over_the_air(
    station: Station, request: CalibrateRequest, progress: Progress
) -> tuple[Document, Document]:
    """The calibration's document, and the readings that it was fitted to."""
    bench, array, mount = station.bench, station.bench._array, station.mount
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
    total, values = len(next(iter(codes.values()))), []
    with station.radiating(
        frequencies, station.power_dbm(None), partial(progress, "calibrating", 0, total)
    ):
        angle = station.move_to(wanted_deg, partial(progress, "calibrating", 0, total))
        for done in range(total):
            checkpoint = partial(progress, "calibrating", done, total)
            checkpoint()
            values.append(
                station.sample({kind: each[done] for kind, each in codes.items()}, checkpoint)
            )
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
