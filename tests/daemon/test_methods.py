import pytest

import beamctl
from support import TAYLOR, fast_bench

ERRORS = {"gain_rms_db": 0.1, "phase_rms_deg": 1, "noise_db": -30}


@pytest.fixture(scope="module")
def client():
    with beamctl.local_daemon(fast_bench(24, 6, ERRORS, array={"feed": TAYLOR})) as connected:
        yield connected


@pytest.mark.parametrize(
    "beam",
    [
        {"method": "phase_only", "nulls": [{"direction_deg": -20}]},
        {"method": "gaussian", "broadening": 2},
        {"method": "convex", "sidelobes": [{"outside_radius": 0.12}]},
    ],
)
@pytest.mark.slow
def test_each_method_passes_on_the_simulated_bench(client, beam):
    run = client.measure(beam | {"steer_deg": 15}, max_stray_db=-35, max_pointing_error_deg=0.5)
    assert client.comparison(run["run"])["verdict"] == "pass"


@pytest.mark.slow
def test_a_long_synthesis_shows_progress_and_can_be_aborted():
    with beamctl.local_daemon(fast_bench([48, 48])) as client:
        job = client.measure({"method": "phase_only"}, wait=False)
        for event in client.events(job):
            if event["progress"] and event["progress"]["stage"] == "optimising phases":
                break
        assert client.status()["jobs"][0]["state"] == "running"
        assert client.abort()[0]["state"] == "aborted"
        assert client.runs() == []
        assert client.apply({"name": "next"}, quantizer="round")["name"] == "next"
