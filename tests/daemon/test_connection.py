import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.client import parse_headers

import httpx
import pytest

import beamctl
from beamctl.daemon.guard import MAX_HEAD_BYTES

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\n"


def whole_request(peer):
    """The body may come apart from the head, and hanging up on unread bytes sends a reset."""
    with peer.makefile("rb") as stream:
        first_line = stream.readline()
        headers = parse_headers(stream)
        return first_line + bytes(headers) + stream.read(int(headers.get("Content-Length", 0)))


@contextmanager
def answering(*replies):
    """A client of a server that gives each connection one reply, and hangs up."""
    requests, hung_up = [], threading.Semaphore(0)

    def serve():
        # The listener closes while a reply that was never asked for still waits.
        with suppress(OSError):
            for reply in replies:
                with listener.accept()[0] as peer:
                    requests.append(whole_request(peer))
                    peer.sendall(reply)
                hung_up.release()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        with beamctl.Client(f"127.0.0.1:{listener.getsockname()[1]}", timeout_s=5) as client:
            yield client, requests, hung_up


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"", "disconnected"),
        (OK + b'{"a"', "closed connection"),
        (b"SSH-2.0-OpenSSH\r\n", "no answer from a daemon"),
        (OK + b"<html/>", "is not a beamctl daemon"),
        (b"HTTP/1.0 404 Not Found\r\n\r\nno", "answered HTTP 404"),
    ],
)
def test_a_wrong_server_is_named_and_asked_only_once(reply, message):
    with answering(reply, OK + b'{"a":1}') as (client, requests, _):
        with pytest.raises(beamctl.DaemonError, match=message):
            client.apply({})
        assert len(requests) == 1


def test_a_client_outlives_its_connection_and_names_stay_text():
    with answering(OK + b'{"a":1}', OK + b'{"a":2}') as (client, requests, hung_up):
        assert client.status() == {"a": 1}
        hung_up.acquire()
        assert client.codebook("a b?\r\nX: %") == {"a": 2}
    assert requests[1].startswith(b"GET /v1/codebooks/a%20b%3F%0D%0AX%3A%20%25 HTTP/1.1\r\n")


@pytest.mark.parametrize("url", ["ftp://lab", "http://", "lab:port", "http://[::1", "a b:1"])
def test_a_bad_url_is_an_input_error(url):
    with pytest.raises(beamctl.InputError, match="not a daemon's URL"):
        beamctl.Client(url)


def test_threads_share_a_client(beamctl_client):
    def applied(index):
        return beamctl_client.apply({"name": f"{index}"}, quantizer="round")["name"]

    with ThreadPoolExecutor(6) as pool:
        assert list(pool.map(applied, range(30))) == [f"{index}" for index in range(30)]


def test_an_endless_head_is_dropped(beamctl_client):
    with socket.create_connection(("127.0.0.1", httpx.URL(beamctl_client.url).port), 5) as peer:
        peer.sendall(b"GET / HTTP/1.1\r\nX: " + b"x" * MAX_HEAD_BYTES)
        assert peer.recv(12) == b"HTTP/1.1 400"


def test_a_closed_client_connects_again(beamctl_client):
    beamctl_client.close()
    assert beamctl_client.status()["elements"] == 16
