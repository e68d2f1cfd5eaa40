"""A run as it crosses the network, to a client that may be of an earlier release."""

import io
import json

import httpx
import numpy as np

import beamctl
from support import fast_bench


def test_a_run_that_earlier_clients_cannot_unpack_says_so_by_its_version():
    """They know version 1 alone, and none of its classes is a fitted element."""
    versions = []
    with beamctl.local_daemon(fast_bench(4), simulate=True) as client:
        for learn in (client.calibrate, client.characterize):
            learn()
            run = client.measure({}, angles_deg=[0], quantizer="round")["run"]
            packed = httpx.get(f"{client.url}/v1/runs/{run}/packed", trust_env=False).content
            versions.append(json.loads(np.load(io.BytesIO(packed))["header"].tobytes()))
            assert beamctl.Run.open(client, run).id == run
    assert [each["format_version"] for each in versions] == [1, 2]
