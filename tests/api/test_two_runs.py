"""`run compare` sets like beside like."""

import numpy as np
import pytest

import beamctl
from support import db, fast_bench

ROUND = {"quantizer": "round"}
CUT = {"angles_deg": range(-40, 41, 4), **ROUND}


def compared(client, before, after, **options):
    return beamctl.compare_runs(*(beamctl.Run.open(client, n) for n in (before, after)), **options)


def test_gain_is_compared_only_with_gain():
    with beamctl.local_daemon(fast_bench()) as client:
        client.measure({}, **CUT)
        for stated_dbi in (10, 12):
            client.reference(stated_dbi)
            client.measure({}, **CUT)
        mixed, backwards, both = (compared(client, *runs) for runs in ((1, 2), (2, 1), (2, 3)))
    for result in (mixed, backwards, both):
        assert result["level_change_db"] == pytest.approx(0, abs=1e-6)
    assert mixed["levels"] == "readings" and "realized_gain_dbi" not in mixed["change"]
    assert mixed["warnings"] == backwards["warnings"] and "only run 2" in mixed["warnings"][0]
    assert both["levels"] == "gain" and "realized_gain_dbi" in both["change"]


@pytest.mark.slow
def test_two_steering_sweeps_are_compared_as_cuts(cli, tmp_path):
    """With one of eight like elements dead, the peak is seven eighths of what it was."""
    beams = [{"steer_deg": angle} for angle in np.arange(-40, 41, 4.0)]
    for dead in ([], [3]):
        keys = fast_bench(8, 7, {"dead_elements": dead}, positioner={"driver": "none"})
        with beamctl.local_daemon(keys, state_dir=tmp_path) as client:
            if dead:
                client.reference(10)
            client.measure(*beams, **ROUND)
    with beamctl.local_daemon(fast_bench(), state_dir=tmp_path) as client:
        client.measure({}, **CUT)

    def compare(*arguments):
        return cli("run", "compare", *arguments, "--state-dir", tmp_path)

    result = compare(1, 2, "--plot", "sweeps.png", "--json").json
    assert result["level_change_db"] == pytest.approx(db(7 / 8), abs=0.01)
    assert result["directions"] == len(beams) and result["change"]["sidelobe_db"] > 2
    assert "The peak reading changed by -1.16 dB" in compare(1, 2).out
    assert "leave out --beam" in compare(1, 2, "--beam", 3).err
    assert "run 1 swept the steering" in compare(3, 1).err
