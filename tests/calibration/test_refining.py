"""`refine` must report what it measured, and lose nothing."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import beamctl
from closed_loop import rig
from support import TAYLOR, fast_bench, wait_until

pytestmark = pytest.mark.slow

ERRORS = {"gain_rms_db": 0.5, "phase_rms_deg": 5, "noise_db": -40}
QUICK = {"search": {"effort": 0.1}}


def null(depth_db=None, at=40):
    return {"direction_deg": at} | ({} if depth_db is None else {"depth_db": depth_db})


@pytest.fixture(scope="module")
def client():
    with beamctl.local_daemon(fast_bench(16, 5, ERRORS)) as connected:
        yield connected


def test_a_null_that_measures_short_stays_missed(client, cli, saved):
    beam = saved("b.json", QUICK | {"nulls": [null(-110)]})
    result = cli("refine", beam, "--save", "short", "--max-readings", 12, "--url", client.url)
    assert (result.code, "MISSED nulls[0]" in result.out) == (1, True)
    applied = client.apply(codebook="short", entry=0)
    assert "asked for -110 dB (measured)" in applied["missed"][0]
    assert client.codebook("short")["entries"][0]["missed"] == applied["missed"]
    [check] = applied["quantized"]["checks"]
    assert (check["met"], check["value"]) == (False, applied["refined"]["level_db"])


def test_a_limit_that_was_not_measured_is_not_called_met(client):
    region = {"sidelobes": [{"outside_radius": 0.25, "max_db": -15}, {"outside_radius": 0.25}]}
    result = client.refine(QUICK | region | {"method": "convex", "nulls": [null(-35)]})
    verdicts = {each["key"]: (each["met"], each["measured"]) for each in result["checks"]}
    assert result["met"] is None
    assert (verdicts["nulls[0]"], verdicts["sidelobes[0]"]) == ((True, True), (None, False))


def test_a_null_with_no_depth_cannot_miss(client):
    result = client.refine(QUICK | {"nulls": [null(-20), null(at=-30)]}, max_readings=13)
    assert result["measured"][1]["level_db"] > -60
    assert (result["met"], result["plan"]["missed"]) == (True, [])


def test_the_band_is_still_judged(client):
    band = {"search": {"effort": 0.1, "band_hz": [2.7e9, 3.3e9]}}
    result = client.refine(band | {"nulls": [null(-45)]}, max_readings=12)
    assert result["met"] is False
    assert any("GHz" in each for each in result["plan"]["missed"])


@pytest.mark.parametrize("beam", [{"nulls": [null(-70)]}, {"taper": TAYLOR}], ids=["null", "lobes"])
@pytest.mark.parametrize("seed", range(5))
def test_in_heavy_noise_the_result_is_never_worse_than_the_start(seed, beam):
    with rig(fast_bench(8, 5, {"noise_db": -12, "seed": seed})) as lab:
        refined, planned = (
            lab.refine(QUICK | beam, max_readings=30),
            lab.plan(QUICK | beam, "search"),
        )
    result = refined.to_dict()
    assert result["level_db"] <= result["rounds_db"][0]
    assert result["readings"] <= 30
    assert result["improved"] == (refined.plan.quantized.weights != planned.quantized.weights).any()


def test_saving_spares_a_codebook_that_was_made_meanwhile():
    keys = fast_bench(8, 5, ERRORS | {"speed": 10})
    with beamctl.local_daemon(keys) as client, ThreadPoolExecutor(1) as pool:
        client.plan({"name": "hers"}, quantizer="round")  # Planning it again takes no time.
        beam = QUICK | {"name": "his", "nulls": [null(-110)]}
        refining = pool.submit(client.refine, beam, save="shared", max_readings=10)
        wait_until(lambda: any(job["progress"] for job in client.status()["jobs"]))
        client.create_codebook("shared", [{"name": "hers"}], quantizer="round")
        with pytest.raises(beamctl.InputError, match="saved as `shared-2`"):
            refining.result()
        names = [client.codebook(each)["entries"][0]["name"] for each in ("shared", "shared-2")]
        assert names == ["hers", "his"]
