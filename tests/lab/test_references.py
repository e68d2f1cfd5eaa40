"""Gain references, drift references and the analyser's own correction, with other features."""

from contextlib import contextmanager

import pytest

import beamctl
from beamctl.config.bench import read_bench
from beamctl.daemon.access import Access
from beamctl.daemon.server import running_daemon
from beamctl.lab.characterizing import Surveying
from beamctl.lab.requests import CharacterizeRequest
from beamctl.model.progress import silent
from support import fast_bench

BEAM, CUT = {"steer_deg": 0}, {"angles_deg": range(-40, 41, 4)}
ANALYSER = {"receiver": {"family": "rohde_schwarz"}, "positioner": {}}
TWO_PORTS = {"receiver": {"channels": {"v": "S21", "h": "S31"}}, "positioner": {}}
ROLLING = {"positioner": {"probe": {"driver": "rotctld"}}}
EACH = {"reference_every": 1}


def switch_correction(analyser, is_on):
    analyser.numbers |= {"start": 2.9e9, "stop": 3.1e9}
    analyser.choices["correction"], analyser.calibrated_hz = str(int(is_on)), (2.9e9, 3.1e9)


def abort_at(count):
    def progress(stage, done, total):
        if done >= count:
            raise beamctl.AbortedError

    return progress


def messages(result, kind):
    return [each["message"] for each in result["findings"] if each["kind"] == kind]


@contextmanager
def served(keys, state_dir):
    """A client, and the simulator behind its daemon."""
    with (
        running_daemon(read_bench(keys, simulate=True), state_dir, Access()) as daemon,
        beamctl.Client(daemon.url, lease="") as client,
    ):
        yield client, daemon.service._station.simulation


def measured(client):
    job = client.measure(BEAM, quantizer="round", **CUT)
    return job["warnings"], client.comparison(job["run"])


@pytest.mark.parametrize("was_on", [False, True])
def test_switching_the_correction_makes_a_gain_reference_stale(was_on, tmp_path):
    with served(fast_bench(**ANALYSER), tmp_path) as (client, truth):
        switch_correction(truth.emulators["receiver"], was_on)
        client.reference(10)
        switch_correction(truth.emulators["receiver"], not was_on)
        warnings, stale = measured(client)
        assert "realized_gain_dbi" not in stale["measured"]
        assert warnings == messages(stale, "stale_reference")
        assert f"correction went from {'on to off' if was_on else 'off to on'}" in warnings[0]
        assert client.status()["gain_reference"]["stale"] == warnings[0]

        switch_correction(truth.emulators["receiver"], was_on)
        client.check()
        assert client.status()["gain_reference"]["stale"] is None
        assert "realized_gain_dbi" in measured(client)[1]["measured"]


def test_a_run_does_not_resume_under_another_correction(lab):
    rig = lab(fast_bench(**ANALYSER))
    with pytest.raises(beamctl.AbortedError):
        rig.measure(BEAM, progress=abort_at(5), **CUT)
    rig.archive.run_store.note_receiver(1, rig.station.condition.correction, [])
    before = rig.run(1)["samples_taken"], rig.truth.turntable.angle_deg
    switch_correction(rig.receiver, True)
    with pytest.raises(beamctl.InputError, match="correction went from off to on"):
        rig.resume(1)
    assert (rig.run(1)["samples_taken"], rig.truth.turntable.angle_deg) == before
    assert not rig.receiver.rf_on
    switch_correction(rig.receiver, False)
    rig.resume(1)
    assert rig.archive.comparison(1)["verdict"] == "pass"


def test_a_run_stops_when_a_preset_takes_the_correction_away(lab):
    rig = lab(fast_bench(**ANALYSER))
    switch_correction(rig.receiver, True)
    presets = [rig.receiver.reset]

    def preset_once(stage, done, total):
        if done == 5 and presets:
            presets.pop()()

    with pytest.raises(beamctl.InputError, match="correction went from on to off"):
        rig.measure(BEAM, progress=preset_once, **CUT)
    assert 5 <= rig.run(1)["samples_taken"] <= 6 and not rig.receiver.rf_on


def test_a_characterization_does_not_resume_under_another_correction(lab):
    rig = lab(fast_bench(4, **ANALYSER))
    store = rig.archive.survey_store
    with pytest.raises(beamctl.AbortedError):
        Surveying(rig.station, store, CharacterizeRequest()).run(abort_at(40))
    switch_correction(rig.receiver, True)
    with pytest.raises(beamctl.InputError, match="correction went from off to on"):
        Surveying(rig.station, store, CharacterizeRequest(resume=True)).run(silent)


def test_a_reading_that_is_carried_on_is_named_with_its_age(tmp_path, monkeypatch):
    with served(fast_bench(**TWO_PORTS), tmp_path) as (client, truth):

        def reference(port, day, loss_db=0):
            """The simulator gives the standard antenna's gain less the cable's loss."""
            monkeypatch.setattr(type(truth), "_first_port", port)
            monkeypatch.setattr(
                "beamctl.lab.referencing.timestamp", lambda: f"2030-01-{day:02}T12:00:00+00:00"
            )
            monkeypatch.setattr(truth.physics, "standard_antenna", lambda _: 10 ** (-loss_db / 20))
            return client.reference(10)

        reference("h", 1)
        reference("v", 2)
        [again] = reference("v", 4)["warnings"]
        assert "channel h" in again and "gain reference 1, which is 3 days old" in again
        assert not measured(client)[0]

        age, doubt = reference("v", 9, loss_db=6)["warnings"]
        assert "8 days old" in age and "channel h" in doubt and "moved by -6.0 dB" in doubt
        warnings, result = measured(client)
        assert warnings == messages(result, "reference") == [doubt]

        mended = reference("h", 9, loss_db=6)
        assert mended["isotropic_db"]["h"] == pytest.approx(mended["isotropic_db"]["v"])
        assert list(mended["carried"]) == ["v"] and not measured(client)[0]


@pytest.mark.parametrize("drift_db_per_hour", [0, -60])
@pytest.mark.parametrize("slant_deg", [0, 90])
@pytest.mark.parametrize("tables", [TWO_PORTS, ROLLING], ids=["two channels", "rolling probe"])
def test_drift_is_read_in_the_arrays_own_polarization(lab, tables, slant_deg, drift_db_per_hour):
    errors = {"noise_db": -45, "slant_deg": slant_deg, "drift_db_per_hour": drift_db_per_hour}
    rig = lab(fast_bench(simulation=errors, **tables))
    with pytest.raises(beamctl.AbortedError):
        rig.measure(BEAM, reference_every=5, progress=abort_at(7), **CUT)
    rig.resume(1)
    result, true_db = rig.archive.comparison(1), drift_db_per_hour * rig.truth.clock.now() / 3600
    # The probe may first spend up to half a minute in finding the polarisation.
    assert result["drift_db"] == pytest.approx(true_db, abs=0.02 + abs(drift_db_per_hour) / 100)
    assert abs(result["drift_deg"]) < 0.2
    assert bool(messages(result, "drift")) == bool(drift_db_per_hour)


def test_a_frequency_that_squints_into_a_null_shows_no_drift(lab):
    """Steered to 30° at 3 GHz, eight elements have their first null there at 4.5 GHz."""
    rig = lab(fast_bench(simulation={"noise_db": -45}))
    rig.measure({"steer_deg": 30}, angles_deg=range(0, 61, 5), frequencies_hz=[3e9, 4.5e9], **EACH)
    assert abs(rig.archive.comparison(1)["drift_db"]) < 0.02


def test_a_reference_that_falls_in_a_null_is_not_taken_for_drift(lab):
    first_null_deg = 14.4775
    rig = lab(fast_bench(simulation={"noise_db": -45, "turntable_offset_deg": first_null_deg}))
    result = rig.archive.comparison(rig.measure(BEAM, **CUT, **EACH))
    assert messages(result, "weak_drift_reference") and "drift_db" not in result
