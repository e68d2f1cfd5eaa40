"""While a request is checked, the daemon goes on answering. A check is held up to show that."""

import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

import beamctl
from beamctl.daemon import service
from beamctl.lab import requests
from support import fast_bench

LARGE = {"method": "weights", "weights": [[0.123456789, 0.987654321]] * 512}
KEYS = fast_bench(512, 4)


@pytest.fixture(scope="module")
def client():
    with beamctl.local_daemon(KEYS) as connected:
        yield connected


def post(client, path, **body):
    headers = {"Content-Type": "application/json"}
    return httpx.post(f"{client.url}/v1{path}", headers=headers, trust_env=False, **body)


@pytest.mark.parametrize(
    ("path", "body", "module", "check"),
    [
        ("/measure", {"beams": [LARGE], "angles_deg": [30]}, requests, "parse_beam"),
        ("/measure", {"beams": [{}], "angles_deg": [30]}, service, "set_up_run"),
        ("/apply", {"beam": LARGE}, requests, "parse_beam"),
        ("/codebooks", {"name": "a", "beams": [LARGE]}, requests, "parse_beam"),
        ("/beam-file", {"beam": LARGE}, requests, "parse_beam"),
    ],
)
def test_an_abort_overtakes_a_request_and_stops_it(client, monkeypatch, path, body, module, check):
    began, go_on, real = threading.Event(), threading.Event(), getattr(module, check)

    def held_up(*arguments):
        began.set()
        assert go_on.wait(3), "nothing was answered meanwhile"
        return real(*arguments)

    monkeypatch.setattr(module, check, held_up)
    with ThreadPoolExecutor(1) as sender:
        reply = sender.submit(post, client, path, json=body)
        assert began.wait(10)
        assert client.status()["jobs"] == [] and client.abort()[-1]["state"] == "done"
        go_on.set()
    if path == "/beam-file":
        assert reply.result().json()["keys"]["weights"] == LARGE["weights"]
    else:
        assert reply.result().json()["error"]["type"] == "AbortedError"
    assert client.status()["array_state"] == "safe" and not client.runs() + client.codebooks()


def test_a_large_request_is_judged_as_a_small_one_is(client):
    assert len(client.apply(LARGE, quantizer="round")["quantized"]["phase_codes"]) == 512
    for body in ({"angles_deg": [0, "x"]}, {"angle": 3}, {"beams": [{"steer_deg": 100}]}):
        small, large = (
            post(client, "/measure", json=body | {"notes": "n" * size}) for size in (1, 9000)
        )
        assert (large.status_code, large.json()) == (422, small.json())


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"angles_deg": [' + "0," * 100_000 + "0]}", "angles_deg: no list"),
        ('{"angles_deg": [' + "0," * 10_000, "cannot be read as JSON"),
        ("[" * 20_000, "cannot be read as JSON"),
        (b"\xff" * 20_000, "cannot be read as JSON"),
    ],
    ids=["too long", "cut short", "too deep", "not text"],
)
def test_a_large_request_that_is_wrong_is_refused(client, content, words):
    reply = post(client, "/measure", content=content)
    assert reply.status_code == 422 and words in reply.json()["error"]["message"]
