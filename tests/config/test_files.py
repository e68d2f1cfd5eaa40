import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import beamctl
from beamctl.config.bench import read_bench
from support import ROOT, TAYLOR, bench, write_cut

EXAMPLE = (ROOT / "beamctl/examples/demo.bench.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (bench(phase_shifter={"bit": 4}), "phase_shifter: unknown key `bit`; did you mean `bits`"),
        (bench(phase_shifter={"bits": True}), "phase_shifter.bits: should be a valid integer"),
        (bench(frequency_hz=2.4), "frequency_hz: 2.4 Hz is too low"),
        (bench(frequency_hz=None), "frequency_hz: this key is missing"),
        (bench(0), "array.elements: expected a count above 0"),
        (bench([1000, 1000]), "over the limit"),
        (bench(array={"positions_m": [0, 0.05, 0.05]}), "share one position"),
        (bench(array={"positions_m": [0, 5000]}), "check the unit"),
        (bench(array={"subarrays": [4, 3]}), "add up to 7"),
        (bench(2, array={"membership": [1, 2]}), "counting from 0"),
        (bench(array={"feed": {"kind": "tailor"}}), "array.feed: .*did you mean `taylor`"),
        (bench(attenuator={"per": "subarray"}), "attenuator.per: there are no subarrays"),
        (bench(attenuator={"bits": 5}), "both `bits` and `step_db`"),
        (bench(element={"file": "absent.csv"}), "absent.csv does not exist"),
        (bench(simulation={"dead_elements": [8]}), "no element 8"),
        (bench(2, 4, beamformer={"port": "x", "channel_map": [1, 2]}), "count from 0"),
        (bench(2, 4, receiver={"driver": "grbl"}), "not a receiver"),
        (bench(2, 4, receiver={"power_dbm": 5}), "above `max_power_dbm`"),
        (bench(2, 4, positioner={"setle_s": 1}), "positioner: .*did you mean `settle_s`"),
        (bench(2, 4, beamformer={"driver": "text", "commands": ["{phase.real}"]}), "may use"),
        (bench(2, 4, beamformer={"driver": "text", "commands": ["P {phase}"]}), "add {attenuator}"),
        (bench(8, 4, beamformer={"driver": "adar1000"}), "four channels each"),
        (bench(2, 4, beamformer={"words": {"attenuator": "PE4306"}}), "steps of 1"),
        (bench(2, 4, beamformer={"port": "x", "words": {"phase": "D1 D0"}}), "D0 to D3"),
        (bench(format_version=2), "upgrade beamctl"),
    ],
)
def test_bench_errors_name_the_file_and_the_key(saved, keys, message):
    with pytest.raises(beamctl.InputError, match=f"bench.json: .*{message}"):
        read_bench(saved("bench.json", keys))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('method = "tapper"', "did you mean `taper`"),
        ("steer = 20", "did you mean `steer_deg`"),
        ("steer_deg = 120", "behind the array"),
        ("steer_deg = nan", "expected an angle"),
        ('taper = { kind = "taylor" }', "needs `sidelobe_db`"),
        ("[[nulls]]\ndepth_db = 3", r"nulls\[0\].direction_deg"),
        ("\nsteer_deg = ", "line 2|end of document"),
        ('{"steer_deg": 1, "steer_deg": 2}', "appears twice"),
        ("", "holds no keys"),
    ],
)
def test_beam_errors(tmp_path, text, message):
    (tmp_path / "beam.toml").write_text(text)
    with pytest.raises(beamctl.InputError, match=f"beam.toml.*({message})"):
        beamctl.load_beam(tmp_path / "beam.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_bench_saved_on_windows(tmp_path, encoding):
    (tmp_path / "a.toml").write_text(EXAMPLE, encoding=encoding, newline="\r\n")
    assert read_bench(tmp_path / "a.toml").frequency_hz == 3e9


def test_paths_are_relative_to_the_file_that_names_them(tmp_path, saved):
    (tmp_path / "w.csv").write_text("element,amplitude_db,phase_deg\n2,-6,90\n1,0,0\n")
    write_cut(tmp_path / "element.csv", [-90, 0, 90], [0.5, 1, 0.5])
    plan = beamctl.plan(
        saved("beam.json", {"method": "weights", "file": "w.csv"}),
        saved("bench.json", bench(2, element={"file": "element.csv"})),
    )
    assert plan.ideal.weights == pytest.approx([1, 0.5012j], abs=1e-4)


def test_a_bench_survives_its_own_dict():
    keys = bench([4, 2], 4, array={"feed": TAYLOR, "subarrays": [4, 4]}, delay={"per": "subarray"})
    first = read_bench(keys)
    again = read_bench(first.to_dict())
    assert again.to_dict() == first.to_dict()
    assert np.array_equal(again.array.feed, first.array.feed)


JUNK = st.recursive(
    st.one_of(st.booleans(), st.integers(-3, 20), st.floats(), st.text(max_size=3)),
    lambda inner: st.lists(inner, max_size=3),
    max_leaves=4,
)
PLACES = [
    *[("array", key) for key in ("elements", "spacing_wavelengths", "feed", "membership")],
    *[("attenuator", key) for key in ("bits", "step_db", "headroom_db", "per")],
    *[("beam", key) for key in ("steer_deg", "nulls", "taper", "method", "name")],
]


@settings(max_examples=150)
@given(st.sampled_from(PLACES), JUNK)
def test_any_value_gives_a_finite_plan_or_a_clear_error(place, value):
    keys = bench(3, 4) | {"beam": {}}
    keys[place[0]] = keys[place[0]] | {place[1]: value}
    beam = keys.pop("beam")
    with contextlib.suppress(beamctl.InputError):
        assert np.isfinite(beamctl.plan(beam, keys, quantizer="round").quantized.weights).all()
