import time

import pytest

import beamctl
from support import fast_bench, wait_until


@pytest.fixture
def clients():
    with beamctl.local_daemon(fast_bench(bits=None)) as first, beamctl.Client(first.url) as second:
        yield first, second


@pytest.mark.slow
def test_a_lease_keeps_others_out_but_lets_them_abort(clients):
    ann, ben = clients
    with ann.lease("Ann"):
        ann.apply({"name": "hers"})
        for attempt in (
            lambda: ben.apply({}),
            lambda: ben.measure({}),
            ben.check,
            ben.release_lease,
            lambda: ben.take_lease("Ben"),
        ):
            with pytest.raises(beamctl.LeaseError, match="Ann holds the bench"):
                attempt()
        assert ben.status()["beam"]["name"] == "hers"
        assert ben.plan({"name": "only planned"})["name"] == "only planned"
        assert ben.abort()[-1]["state"] == "done"
    assert ben.apply({"name": "his"})["name"] == "his"


def test_a_lapsed_lease_frees_the_bench_and_tells_its_holder(clients):
    ann, ben = clients
    ann.take_lease("Ann", seconds=1)
    wait_until(lambda: ben.status()["lease"] is None)
    with pytest.raises(beamctl.LeaseError, match="has ended"):
        ann.apply({})


def test_from_the_command_line(clients, cli, monkeypatch):
    monkeypatch.setenv("BEAMCTL_URL", clients[0].url)
    token = cli("lease", "take", "Ann", "--json").json["token"]
    assert cli("apply", "--steer", 5).code == 3
    assert "Held by: Ann" in cli("status").out
    monkeypatch.setenv("BEAMCTL_LEASE", token)
    assert cli("apply", "--steer", 5).code == 0
    monkeypatch.delenv("BEAMCTL_LEASE")
    assert cli("lease", "release", "--force").code == 0
    assert cli("apply", "--steer", 5).code == 0


def test_a_lapsed_lease_can_be_taken_again(clients):
    ann, ben = clients
    first = ann.take_lease("Ann", seconds=1)["token"]
    wait_until(lambda: ben.status()["lease"] is None)
    assert ann.take_lease("Ann")["token"] != first
    assert ann.apply({"name": "hers"})["name"] == "hers"


def test_a_block_whose_lease_was_taken_away_does_not_take_it_back_in_silence(clients):
    ann, ben = clients
    with ann.lease("Ann", seconds=1):
        ben.release_lease(force=True)
        time.sleep(0.8)  # Two renewals.
        with pytest.raises(beamctl.LeaseError, match="has ended"):
            ann.apply({})


def test_only_the_holder_may_replace_a_codebook(clients):
    ann, ben = clients
    ann.create_codebook("scan", [{"name": "hers"}])
    with ann.lease("Ann"):
        with pytest.raises(beamctl.LeaseError, match="Ann holds the bench"):
            ben.create_codebook("scan", [{"name": "his"}], replace=True)
        assert ben.create_codebook("another", [{}], replace=True)["size"] == 1
        assert ann.apply(codebook="scan", entry=0)["name"] == "hers"
        assert ann.create_codebook("scan", [{}, {}], replace=True)["size"] == 2
