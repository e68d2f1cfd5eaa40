import httpx
import numpy as np
import pytest

import beamctl
from support import TAYLOR, fast_bench

DEEP_NULL = {"nulls": [{"direction_deg": 40, "depth_db": -200}]}


@pytest.fixture(scope="module")
def client():
    with beamctl.local_daemon(fast_bench()) as connected:
        yield connected


@pytest.fixture
def slow_client():
    with beamctl.local_daemon(fast_bench(simulation={"speed": 3})) as connected:
        yield connected


def test_apply_then_measure_over_real_wires(client):
    plan = client.apply({"steer_deg": np.float32(20), "taper": TAYLOR}, quantizer="round")
    assert client.status()["beam"]["phase_codes"] == plan["quantized"]["phase_codes"]
    run = client.measure(angles_deg=np.arange(-90, 91, 5), name="first", max_stray_db=100)["run"]
    result = client.comparison(run)
    assert (result["verdict"], result["limits"]) == ("pass", {"max_stray_db": -100})
    assert client.comparison(run, max_sidelobe_error_db=1)["limits"]["max_sidelobe_error_db"] == 1
    assert client.runs(limit=1)[0]["name"] == "first"
    assert client.readings(run, from_stop=35)["angle_deg"] == [85, 90]
    assert client.run(run)["setup"]["beams"][0]["setting"]["plan"]["beam"]["taper"] == TAYLOR


def test_a_beam_that_misses_its_limits_is_sent_only_on_request(client):
    client.apply({"name": "before"})
    with pytest.raises(beamctl.LimitError, match="nothing was sent") as refusal:
        client.apply(DEEP_NULL)
    assert "nulls[0]" in refusal.value.best["missed"][0]
    assert client.status()["beam"]["name"] == "before"
    assert client.apply(DEEP_NULL, allow_missed=True)["missed"]


def test_one_bad_beam_stops_a_pass_before_it_begins(client):
    before = client.runs()
    with pytest.raises(beamctl.InputError, match="2 for 8 elements"):
        client.measure({}, {"method": "weights", "weights": [1, 1j]})
    assert client.runs() == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.apply({"steer": 3}), "did you mean `steer_deg`"),
        (lambda c: c.apply({}, quantizer="rond"), "did you mean `round`"),
        (lambda c: c.measure({}, frequencies_hz=[3]), r"frequencies_hz\[0\]"),
        (lambda c: c.measure({}, angles_deg=[float("nan")]), "finite"),
        (lambda c: c.measure({}, max_stray=3), "did you mean `max_stray_db`"),
        (lambda c: c.comparison(1, max_stray=3), "did you mean `max_stray_db`"),
        (lambda c: c.report(10**30), "no run"),
        (lambda c: c.abort({"id": "nonsense"}), "no job"),
    ],
)
def test_bad_requests_raise_input_errors(client, call, message):
    with pytest.raises(beamctl.InputError, match=message):
        call(client)


def test_the_daemon_opens_no_file_for_a_client(client):
    beam = {"method": "weights", "file": "weights.csv"}
    reply = httpx.post(f"{client.url}/v1/apply", json={"beam": beam}, trust_env=False)
    assert reply.status_code == 422
    assert "unknown key `file`" in reply.json()["error"]["message"]


@pytest.mark.parametrize("headers", [{"Origin": "http://site.example"}, {"Host": "site.example"}])
def test_other_sites_are_refused(client, headers):
    assert httpx.post(f"{client.url}/v1/abort", headers=headers, trust_env=False).status_code == 403


def test_openapi_describes_the_beam_methods(client):
    document = httpx.get(f"{client.url}/openapi.json", trust_env=False).json()
    assert "/v1/status" in document["paths"]
    assert "steer_deg" in document["components"]["schemas"]["TaperBeam"]["properties"]


def test_progress_and_abort(slow_client):
    with pytest.raises(beamctl.InputError, match="no beam"):
        slow_client.measure()
    job = slow_client.measure({"name": "first"}, angles_deg=range(90), wait=False)
    queued = slow_client.measure({"name": "second"}, wait=False)
    for event in slow_client.events(job):
        if event["run"] and event["progress"]["done"] >= 3:
            break
    assert [each["state"] for each in slow_client.status()["jobs"]] == ["running", "queued"]
    assert [each["state"] for each in slow_client.abort()] == ["aborted", "aborted", "done"]
    with pytest.raises(beamctl.AbortedError):
        slow_client.wait(queued)
    [run] = slow_client.runs()
    assert run["state"] == "aborted"
    assert 3 <= run["samples_taken"] < 90
    assert slow_client.apply({"name": "still working"})["name"] == "still working"


def test_a_second_daemon_on_one_state_directory_is_refused(tmp_path):
    with (
        beamctl.local_daemon(fast_bench(), state_dir=tmp_path),
        pytest.raises(beamctl.DaemonError, match="another daemon"),
        beamctl.local_daemon(fast_bench(), state_dir=tmp_path),
    ):
        pass
