"""What every driver must do, against its emulator over a real pseudo-terminal or socket."""

from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers import Context, DeviceError, FatalDeviceError
from support import fast_bench
from wires import BEAMFORMERS, POSITIONERS, RECEIVERS, Tampered


def each_of(role, devices):
    return [pytest.param(role, keys, id=name) for name, keys in devices.items()]


@pytest.fixture
def rig(role, keys):
    tables = {"beamformer": {}, "receiver": {}, "positioner": {}}
    quick = {"timeout_s": 0.5} | ({"boot_s": 0.5} if keys.get("driver") == "grbl" else {})
    if role == "beamformer" and keys.get("driver") in (None, "adar1000"):
        quick["boot_s"] = 1.5
    bench = read_bench(fast_bench(**tables | {role: keys | quick}))
    truth, muted = SimulatedBench(bench), []
    far, choice = truth.emulators[role], bench.instruments.chosen[role]
    truth.emulators[role] = Tampered(far, lambda data, send: send(data) * (not muted))
    with ExitStack() as stack:
        context = Context(bench.instruments.banks, truth.clock)
        driver = choice.driver.build(choice.settings, truth.links(stack)[role], context)
        stack.callback(driver.close)
        assert driver.connect()
        yield SimpleNamespace(driver=driver, truth=truth, far=far, muted=muted)


def random_codes(seed):
    rng = np.random.default_rng(seed)
    return {
        "phase": rng.integers(32, size=8).tolist(),
        "attenuator": rng.integers(26, size=8).tolist(),
    }


@pytest.mark.parametrize(("role", "keys"), each_of("beamformer", BEAMFORMERS))
@pytest.mark.slow
def test_beamformer(rig):
    for seed in range(3):
        rig.driver.write(random_codes(seed))
        rig.driver.confirm()
        assert rig.truth.hardware_codes == random_codes(seed)
    for bad in ([32] * 8, [-1] * 8, [0]):
        with pytest.raises(DeviceError):
            rig.driver.write(random_codes(9) | {"phase": bad})
    assert rig.truth.hardware_codes == random_codes(2)
    rig.driver.make_safe()
    assert rig.truth.hardware_codes["attenuator"] == [31] * 8
    rig.muted.append(True)
    with pytest.raises(DeviceError):
        rig.driver.write(random_codes(3))
    rig.muted.clear()
    rig.far.reset()
    rig.driver.connect()
    rig.driver.write(random_codes(4))
    assert rig.truth.hardware_codes == random_codes(4)


@pytest.mark.parametrize(("role", "keys"), each_of("receiver", RECEIVERS))
@pytest.mark.slow
def test_receiver(rig, keys):
    def check(frequencies):
        rig.driver.configure(frequencies, None)
        rig.driver.set_rf(True)
        for code in (0, 9):
            rig.truth.hardware_codes["phase"][0] = code
            true = np.array(rig.truth._transmission(None, frequencies, True))
            assert rig.driver.read() == pytest.approx(
                true if rig.driver.has_phase else abs(true), abs=1e-8
            )

    for frequencies in ([3e9], [2e9, 2.5e9, 3e9], [2e9, 2.1e9, 3.3e9]):
        check(frequencies)
    rig.muted.append(True)
    with pytest.raises(DeviceError):
        rig.driver.read()
    rig.muted.clear()
    rig.far.reset()
    rig.driver.connect()
    check([2.4e9])
    rig.driver.set_rf(False)
    rig.driver.restore()
    rig.driver.connect()
    has_no_switch = {"fieldfox", "nanovna", "nanovna_v2", "8720", "8510"} & set(
        map(str, keys.values())
    )
    assert rig.far.rf_on == bool(has_no_switch)


@pytest.mark.parametrize(("role", "keys"), each_of("positioner", POSITIONERS))
def test_positioner(rig, keys):
    table = rig.truth.turntable
    assert not table.moving
    for angle in (12.5 if keys.get("model") == "2005" else -12.5, 3.0):
        assert rig.driver.move_to(angle, lambda: None) == angle == table.angle_deg

    def interrupt():
        if table.angle_deg > 10:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        rig.driver.move_to(90, interrupt)
    rig.driver.stop()
    assert not table.moving
    assert table.angle_deg < 12
    with pytest.raises(DeviceError):
        rig.driver.move_to(370, lambda: None)
    rig.muted.append(True)
    with pytest.raises(DeviceError):
        rig.driver.move_to(0, lambda: None)
    rig.muted.clear()
    if rig.driver.is_absolute:
        rig.far.reset()
    rig.driver.connect()
    assert rig.driver.move_to(5, lambda: None) == 5 == table.angle_deg
    table.jammed = True
    with pytest.raises(FatalDeviceError, match="came no closer"):
        rig.driver.move_to(20, lambda: None)
