"""Every pair of features, on simulated benches, against the simulator's hidden truth.

`BEAMCTL_PAIRS_SEED` draws other benches.
"""

import os

import numpy as np
import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.model.pattern import field_towards
from beamctl.planning import basis_of
from beamctl.simulation.physics import Physics
from pairs import BAND, HERTZ, beam_of, bench_of, covering_cases, every_pair, pairs_of
from support import db, plain_sum, spherical_frame

SEED = int(os.environ.get("BEAMCTL_PAIRS_SEED", "0"))
# The most RMS error in a plan's far field, below its peak.
TOLERANCE_DB = -42
# Off the principal planes, one port that the mount turns reads only a part of the field.
PARTLY_SEEN_TOLERANCE_DB = -30
STRAY_DB = -34


def refusal(case):
    """The words with which a bench that cannot do its work must be refused."""
    if (case.method, case.per) == ("multibeam", "perimeter"):
        return "perimeter alone cannot steer"
    if case.method in ("gaussian", "phase_only") and (case.per, case.layout) == (
        "perimeter",
        "line",
    ):
        return "at least three phases"
    is_surveyed = case.calibration in ("characterized", "exported")
    if is_surveyed and (case.mount, case.ports) == ("roll_over_az", "one"):
        return "turns its polarisation"
    return None


CASES = covering_cases(SEED, lambda case: refusal(case) is None)
QUICK = [case for case in CASES if (case.mount, case.gate) == ("azimuth", "ungated")][:3]


def test_the_cases_have_every_pair():
    assert set().union(*map(pairs_of, CASES)) >= every_pair()
    assert len(CASES) < 60 and QUICK


def calibrated(client, case, keys, folder):
    if case.calibration == "none":
        return None
    if case.calibration in ("basic", "deep"):
        result = client.calibrate(deep=case.calibration == "deep")
    else:
        result = client.characterize()
    assert result["trusted"], result["warnings"]
    assert result["findings"] == []
    if case.calibration == "exported":
        table = beamctl.export(result, folder / "elements.csv", pattern=True)
        result = beamctl.characterize(table, keys)
        client.use_calibration(beamctl.export(result, folder / "calibration.json"))
    return result


def far_error_db(case, loaded, plan, hertz):
    """In the cut that one axis sees, or else within 50° of boresight either way."""
    angles = np.arange(-50, 51, 2.0)
    elevations = [0.0] if case.mount == "azimuth" else angles[::3]
    directions = spherical_frame(*(each.ravel() for each in np.meshgrid(angles, elevations)))[0]
    codes = {kind: each.tolist() for kind, each in basis_of(plan).codes.items()}
    currents = Physics(loaded.array, loaded.keys.simulation).excitation(codes, hertz)
    u, v, w = directions.T
    true = np.abs(plain_sum(plan.positions_wavelengths * hertz / HERTZ, currents, u, v)) * w
    predicted = np.abs(field_towards(plan.predicted(hertz), directions))
    predicted *= predicted @ true / (predicted @ predicted)
    return db(np.sqrt(np.mean((predicted - true) ** 2)) / true.max())


def whole_beam(case, loaded):
    """`weights` and `codes` give something that the controls can make."""
    beam, array = beam_of(case), loaded.array
    codes = {kind: np.arange(each.channels) % 2 for kind, each in array.controls.items()}
    if case.method == "weights":
        return beam | {"weights": [[each.real, each.imag] for each in array.weights(codes)]}
    if case.method == "codes":
        return beam | {f"{kind}_codes": each.tolist() for kind, each in codes.items()}
    return beam


def stops_of(case):
    if case.mount == "scanner":
        return {"x_mm": range(-630, 631, 70), "y_mm": range(-630, 631, 70)}
    return {"angles_deg": range(-72, 73, 3)}


def run_through(client, case, keys, folder):
    loaded = read_bench(keys, simulate=True)
    beam = whole_beam(case, loaded)
    beamctl.plan(beam, keys, quantizer="round")
    calibration = calibrated(client, case, keys, folder)
    quantizer = ("round", "search")[CASES.index(case) % 2]
    plan = beamctl.plan(beam, keys, calibration=calibration, quantizer=quantizer)
    is_partly_seen = case.ports == "one" and case.mount in ("el_over_az", "scanner") and calibration
    for hertz in [HERTZ, *(BAND if case.band == "band" else [])]:
        limit_db = PARTLY_SEEN_TOLERANCE_DB if is_partly_seen else TOLERANCE_DB
        assert far_error_db(case, loaded, plan, hertz) < limit_db, hertz
    run = client.measure(beam, quantizer=quantizer, allow_missed=True, **stops_of(case))["run"]
    for kind, codes in basis_of(plan).codes.items():
        assert client.status()["beam"][f"{kind}_codes"] == codes.tolist()
    result = client.comparison(run)
    faults = [each for each in result["findings"] if each["fails"]]
    if plan.missed:
        faults = [each for each in faults if each["kind"] != "missed_limit"]
    assert faults == []
    assert result["stray_signal_db"] < STRAY_DB


@pytest.mark.parametrize(
    "case",
    [pytest.param(case, marks=[] if case in QUICK else pytest.mark.slow) for case in CASES],
    ids="-".join,
)
@pytest.mark.timeout(400)
def test_a_plan_comes_true_or_is_refused_before_anything_moves(case, tmp_path):
    keys = bench_of(case, 100 * SEED + CASES.index(case), tmp_path)
    with beamctl.local_daemon(keys, simulate=True) as client:
        if (words := refusal(case)) is None:
            run_through(client, case, keys, tmp_path)
            return
        with pytest.raises(beamctl.InputError, match=words):
            run_through(client, case, keys, tmp_path)
        assert set(client.status()["position"].values()) == {None}
