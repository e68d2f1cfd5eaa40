"""What a real lab adds, each against a closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamctl
from beamctl.config.bench import read_bench
from beamctl.simulation.bench import SimulatedBench
from beamctl.simulation.physics import Physics
from beamctl.simulation.room import Room
from support import bench, db, fast_bench, plain_sum, spherical_frame

HERTZ = 3e9
WAVELENGTH_M = 299_792_458 / HERTZ
TURNS = np.exp(2j * np.pi * np.arange(16) / 16)
COSINE = {"pattern": "cosine"}
ANGLE = st.floats(-70, 70)


def physics(elements=4, room=None, element=None, **errors):
    loaded = read_bench(bench(elements, 4, element=element, simulation=errors))
    return Physics(loaded.array, loaded.keys.simulation, room)


def codes_of(truth, phase=0, attenuator=0):
    count = truth._array.size
    return {"phase": np.resize(phase, count), "attenuator": np.resize(attenuator, count)}


def driven(truth, phase=0, attenuator=0, hertz=HERTZ, **when):
    return truth.excitation(codes_of(truth, phase, attenuator), hertz, **when)


def state_errors(truth, attenuator=0):
    """The logarithm of each state's gain over the nominal one, as [state, channel]."""
    gains = np.array([driven(truth, code, attenuator) for code in range(16)])
    return np.log(gains / TURNS[:, None] * 10 ** (attenuator / 40))


def element_patterns(truth, directions):
    """Each channel's far field as [direction, channel], by turning one over at a time."""
    whole = truth.far_field(codes_of(truth), HERTZ, directions)
    flips = 8 * np.eye(truth._array.size, dtype=int)
    others = [truth.far_field(codes_of(truth, each), HERTZ, directions) for each in flips]
    return (whole - np.array(others)).T / 2


def moved(truth, **stop):
    for name, value in stop.items():
        truth.turntables[name].move_to(value)
    truth.clock.sleep(1000)


def read(truth, port=None, hertz=HERTZ):
    return truth._transmission(port, [hertz], True)[0] / truth.physics.reading(1, hertz, 0)


def test_a_vector_modulator_has_its_data_sheets_errors_and_they_do_not_add_by_bits():
    sheet = {"state_phase_rms_deg": 3, "state_gain_rms_db": 0.5}
    errors = state_errors(physics(chip_spread=0, **sheet))
    assert errors.mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert np.degrees(errors.imag.std(axis=0)) == pytest.approx(3)
    assert db(np.exp(errors)).std(axis=0) == pytest.approx(0.5)
    bits = np.c_[np.ones(16), np.arange(16)[:, None] >> np.arange(4) & 1]
    left = errors - bits @ np.linalg.lstsq(bits, errors)[0]
    assert left.std() > 0.3 * errors.std()

    phases = state_errors(physics(2000, **sheet)).imag
    shared = phases.mean(axis=1, keepdims=True)
    assert np.degrees(phases.std()) == pytest.approx(3, rel=0.02)
    assert (phases - shared).std() / shared.std() == pytest.approx(0.25, rel=0.05)


def test_mismatch_is_the_ripple_between_two_reflections():
    truth = physics(mismatch_db=-15)
    open_, half, shut = (1 - np.exp(-state_errors(truth, code)) for code in (0, 6, 31))
    assert np.abs(open_) == pytest.approx(10 ** (-30 / 20))
    assert open_ / open_[0] == pytest.approx(np.outer(TURNS**2, np.ones(4)))
    # The load is seen through the attenuator twice, so the reflection is linear in its power gain.
    share = (10**-0.3 - 1) / (10**-1.55 - 1)
    assert half == pytest.approx(open_ + share * (shut - open_))
    assert np.abs(shut - open_).min() > np.abs(open_).max()
    assert 0 < np.abs(np.angle(open_[0, 1:] / open_[0, 0])).min() < 1


def test_an_amplifier_compresses_with_its_drive():
    truth = physics(compression_db=1, compression_deg=6, chip_spread=0)
    assert driven(truth) == pytest.approx(10 ** (-1 / 20) * np.exp(1j * np.radians(6)))
    # Ten decibels down, βP is a tenth of 0.122.
    backed_off = driven(truth, 0, 20) * 10**0.5
    assert np.abs(backed_off) == pytest.approx(1 / 1.0122, rel=1e-5)
    assert np.angle(backed_off, deg=True) == pytest.approx(0.6 * 1.122 / 1.0122, rel=1e-4)
    betas = 1 / np.abs(driven(physics(4000, compression_db=1))) - 1
    assert np.log(betas).std() == pytest.approx(0.25, rel=0.05)


def test_warming_settles_with_its_time_constant_and_the_channels_drift_apart():
    warm = {"warming_db": -0.6, "warming_deg": 12, "warming_time_s": 2000}
    truth = SimulatedBench(read_bench(fast_bench(4, 4, warm | {"warming_spread": 0})))
    assert read(truth) == pytest.approx(4)
    truth.clock.sleep(2000)
    share = 1 - np.exp(-1)
    wanted = 4 * 10 ** (-0.6 * share / 20) * np.exp(1j * np.radians(12 * share))
    assert [read(truth), truth.far_field([0, 0, 1])] == pytest.approx([wanted] * 2)

    apart = np.angle(driven(physics(4000, **warm)), deg=True)
    assert (apart.mean(), apart.std()) == pytest.approx((12, 1.2), rel=0.03)
    assert apart[1500:2500].mean() > apart[:500].mean() + 1


def test_units_share_their_design_and_nothing_else():
    design = {"seed": 4, "state_phase_rms_deg": 3, "mismatch_db": -15}
    first, second, other = (
        state_errors(physics(1000, **design | each)) for each in ({}, {"unit": 1}, {"seed": 5})
    )
    assert np.abs(first.mean(axis=1) - second.mean(axis=1)).max() < 0.003
    assert np.abs(first.mean(axis=1) - other.mean(axis=1)).max() > 0.03
    assert abs(np.corrcoef(first[3].imag, second[3].imag)[0, 1]) < 0.1
    for key in ("gain_rms_db", "phase_rms_deg", "bit_phase_rms_deg", "patch_q", "compression_db"):
        gains = [driven(physics(unit=unit, **{key: 2}), 3) for unit in (0, 1, 1, 2)]
        assert [np.allclose(gains[1], each) for each in gains] == [False, True, True, False]
    one, two = (read_bench(bench(simulation={"unit": unit})).identity for unit in (0, 1))
    assert one.mismatch(two).is_another_unit


def test_a_patch_passes_half_the_power_at_the_edges_of_its_band():
    truth = physics(4000, patch_q=25)
    for side in (1, -1):
        edge_hz = HERTZ * (np.hypot(1, 1 / 50) + side / 50)
        assert driven(truth, hertz=edge_hz).mean() == pytest.approx(1 / (1 + side * 1j), abs=0.01)
    assert (1 / driven(truth)).imag.std() == pytest.approx(2 * 25 * 0.002, rel=0.05)


def test_a_neighbour_drives_a_patchs_odd_mode():
    """Two patches half a wavelength apart couple by −0.1."""
    directions = spherical_frame([-40, 0, 25], 0)[0]
    u = directions[:, 0]
    patterns = element_patterns(physics(2, coupling_db=-20, patch_q=1e-9), directions)
    odd = -0.05j * np.sin(0.35 * np.pi * u)
    left, right = np.exp(-0.5j * np.pi * u), np.exp(0.5j * np.pi * u)
    currents = np.column_stack([left + odd * right, right - odd * left])
    assert patterns == pytest.approx(currents @ [[1, -0.1], [-0.1, 1]])


def test_each_edge_adds_a_ray_that_has_run_along_the_board():
    angles = np.radians(np.arange(-175, 180, 10))
    u, w = np.sin(angles), np.cos(angles)
    truth = physics(3, element=COSINE, edge_db=-20, edge_margin_m=0.8 * WAVELENGTH_M)
    first = element_patterns(truth, np.column_stack([u, 0 * u, w]))[:, 0]

    def ray(gap, x, sine=1.0):
        return 0.1 * np.sqrt(sine * 0.5 / gap) * np.exp(2j * np.pi * (x * u - gap * sine))

    direct = np.maximum(w, 0) * np.exp(-1j * np.pi * u)
    ends, sides = ray(0.8, -1.3) + ray(1.8, 1.3), 2 * ray(0.8, -0.5, np.abs(w))
    assert first == pytest.approx(direct + ends + sides)


def test_no_coupling_matrix_gives_the_edges_ripple():
    directions = spherical_frame(np.arange(-80, 81), 0)[0]
    lone = element_patterns(physics(12, element=COSINE), directions)

    def unexplained_db(**errors):
        true = element_patterns(physics(12, element=COSINE, **errors), directions)
        return db((true - lone @ np.linalg.lstsq(lone, true)[0]).std() / true.std())

    assert unexplained_db(coupling_db=-15) < -200
    assert unexplained_db(edge_db=-20) > -25


def test_a_near_probe_sees_an_edge_by_the_shortest_way_over_it():
    margin_m, probe = 0.06, 0.5 * spherical_frame(35, 20)[0]
    room = Room("az_over_el", distance_m=0.5)
    paths = room.paths({"azimuth": 35, "elevation": 20})
    plain, edged = (
        truth.received(codes_of(truth), [HERTZ], paths)[0]
        for truth in (physics(1, room), physics(1, room, edge_db=-20, edge_margin_m=margin_m))
    )
    along, total = np.linspace(-0.3, 0.3, 600_001), 0
    for outward in np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]]):
        edge = margin_m * outward + np.outer(along, np.cross(outward, [0, 0, 1]))
        to, onward = np.linalg.norm(edge, axis=1), np.linalg.norm(probe - edge, axis=1)
        at = (to + onward).argmin()
        to, onward = to[at], onward[at]
        # A spherical wave's spreading at a straight edge, with the edge's pattern sin β.
        size = np.sqrt(WAVELENGTH_M / 2 / (to * onward * (to + onward)))
        phase = np.exp(-2j * np.pi * (to + onward - 0.5) / WAVELENGTH_M)
        total += 0.1 * 0.5 * size * phase
    assert edged - plain == pytest.approx(total, rel=1e-3)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(azimuth=ANGLE, elevation=ANGLE, distance_m=st.sampled_from([None, 1e5]))
def test_a_far_probe_reads_the_far_field(azimuth, elevation, distance_m):
    errors = {"edge_db": -18, "patch_q": 20, "coupling_db": -15, "state_phase_rms_deg": 3}
    truth = physics([3, 2], Room("az_over_el", distance_m=distance_m), COSINE, **errors)
    codes, stop = codes_of(truth, [1, 7, 4], [0, 9]), {"azimuth": azimuth, "elevation": elevation}
    far = truth.far_field(codes, 3.05e9, spherical_frame(azimuth, elevation)[0])
    assert truth.received(codes, [3.05e9], truth.room.paths(stop))[0] == pytest.approx(
        far, abs=1e-3
    )


def test_a_cable_bends_with_the_mount():
    truth = SimulatedBench(read_bench(fast_bench(1, 4, {"cable_flex_deg": 6})))
    for azimuth, lag_deg in ((0, 0), (90, 6), (45, 2.5), (-90, -2)):
        moved(truth, azimuth=azimuth)
        phases = [np.angle(read(truth, hertz=each), deg=True) for each in (HERTZ, 2 * HERTZ)]
        assert phases == pytest.approx([-lag_deg, -2 * lag_deg], abs=1e-9)
    assert truth.physics.field(truth.codes, HERTZ, 60) == pytest.approx(1)


def test_a_tilt_moves_the_readings_and_not_the_truth():
    def panel(tilt_deg):
        positioner = {"mount": "az_over_el"}
        keys = fast_bench([4, 3], 4, {"tilt_deg": tilt_deg}, positioner=positioner)
        return SimulatedBench(read_bench(keys))

    truth = panel([3, -2, 0])
    assert abs(read(truth)) < 11.9
    assert truth.far_field([0, 0, 1]) == pytest.approx(12)
    assert truth.physics.field(truth.codes, HERTZ, 0) == pytest.approx(12)
    moved(truth, azimuth=3, elevation=-2)
    assert read(truth) == pytest.approx(12)
    # Turned from x towards y, a field along y leans towards −x.
    rolled = panel([0, 0, 10])
    wanted = 12 * np.cos(np.radians(10)), -12 * np.sin(np.radians(10))
    assert (read(rolled, "v"), read(rolled, "h")) == pytest.approx(wanted)


def test_play_leaves_the_array_short_and_the_table_does_not_say_so():
    truth = SimulatedBench(read_bench(fast_bench(8, 4, {"play_deg": 0.4})))
    for target, true_deg in ((10, 9.8), (20, 19.8), (19.7, 19.8), (10, 10.2), (10, 10.2)):
        moved(truth, azimuth=target)
        assert truth.turntable.angle_deg == target
        assert read(truth) == pytest.approx(truth.far_field(spherical_frame(true_deg, 0)[0]))


@pytest.mark.parametrize("mount", ["azimuth", "az_over_el", "el_over_az", "roll_over_az"])
@settings(max_examples=10, deadline=None, derandomize=True)
@given(first=ANGLE, second=ANGLE, aside=st.floats(-180, 180), up=ANGLE)
def test_an_echo_stays_where_it_is_in_the_room(mount, first, second, aside, up):
    echo = {"level_db": -20, "azimuth_deg": aside, "elevation_deg": up, "extra_m": 2}
    echoes = read_bench(bench(simulation={"echoes": [echo]})).keys.simulation.echoes
    room = Room(mount, 25, echoes=echoes, tilt_deg=(2, -1, 3))
    others = {"azimuth": {}, "roll_over_az": {"roll": second}}.get(mount, {"elevation": second})
    direct, echoed = room.paths({"azimuth": first} | others)
    # The probe's h, v and direction are the room's axes, wherever the mount stands.
    direction, v, h = spherical_frame(aside, up)
    assert direct.frame.T @ echoed.frame == pytest.approx(np.column_stack([h, v, direction]))


def test_an_echo_and_leakage_reach_both_ports():
    echo = {"level_db": -20, "azimuth_deg": 0, "elevation_deg": -30, "extra_m": 2.25 * WAVELENGTH_M}
    errors = {"echoes": [echo], "slant_deg": 45, "leakage_db": -40}
    loaded = read_bench(fast_bench([2, 3], 4, errors))
    truth, places = SimulatedBench(loaded), loaded.array.positions_wavelengths
    floor = -0.1j * plain_sum(places, np.ones(6), 0, -0.5)
    for port, across in (("h", 1), ("v", 0.75**0.5)):
        wanted = 6 / 2**0.5 + floor * across / 1.75**0.5
        assert abs(read(truth, port) - wanted) == pytest.approx(0.06)


def test_keys_that_cannot_do_what_they_say():
    def warnings(errors, **tables):
        return " ".join(read_bench(bench(8, 4, simulation=errors, **tables)).warnings)

    echo = {"level_db": -20, "azimuth_deg": 40, "extra_m": 2}
    tipping = {"positioner": {"mount": "az_over_el"}}
    assert "echoes[0]: it tips" in warnings({"echoes": [echo]}, **tipping)
    assert not warnings({"echoes": [echo | {"elevation_deg": 0}]}, **tipping)
    assert "mismatch_db: the bench has no [att" in warnings({"mismatch_db": -15}, attenuator=None)
    assert "add `edge_db`" in warnings({"edge_margin_mm": 20})
    for key, value in {"mismatch_db": 0, "tilt_deg": 2, "compression_db": -1}.items():
        with pytest.raises(beamctl.InputError, match=f"simulation.{key}"):
            warnings({key: value})
