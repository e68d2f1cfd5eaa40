"""HTTP to a daemon, with its failures as beamctl's errors.

It sits straight on a parser: httpx would add 1.5 ms to each request, and 0.1 s to each command.
"""

import json
import select
import socket
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urlencode, urlsplit

from httptools import HttpParserError, HttpParserUpgrade, HttpResponseParser

from beamctl import errors

if TYPE_CHECKING:
    from ssl import SSLContext

_CONNECT_S = 5.0
# The daemon closes a connection after 5 idle seconds, and no request may cross with that.
_REUSE_S = 4.0


class Connection:
    """For any number of threads. No request is ever sent twice."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url, self._timeout_s = url, timeout_s
        try:
            parts = urlsplit(url)
            self._is_secure, host = parts.scheme == "https", parts.netloc.rpartition("@")[2]
            if parts.scheme not in ("http", "https") or not parts.hostname or " " in host:
                raise ValueError("write it like http://lab-pc:8642")
            self._address = (parts.hostname, parts.port or (443 if self._is_secure else 80))
        except ValueError as error:
            raise errors.InputError(f"{url} is not a daemon's URL: {error}") from None
        self._root = f"{parts.path.rstrip('/')}/v1"
        self._headers = {"Host": host, "Content-Type": "application/json"}
        self._idle: list[tuple[socket.socket, float]] = []

    def set_secret(self, header: str, secret: str | None, prefix: str = "") -> None:
        if secret and not (secret.isascii() and secret.isprintable()):
            raise errors.InputError(f"the token for {header} must be one line of ASCII")
        others = {name: value for name, value in self._headers.items() if name != header}
        self._headers = others | ({header: prefix + secret.strip()} if secret else {})

    def json(
        self, method: str, path: str, body: Mapping[str, Any] | None = None, /, **query: Any
    ) -> Any:
        """Keys whose value is None are left out of `body` and `query`."""
        return self._parsed(b"".join(self._reply(method, path, body, query)))

    def text(self, path: str, /, **query: Any) -> str:
        return b"".join(self._reply("GET", path, None, query)).decode()

    def events(self, path: str) -> Iterator[Any]:
        pending = bytearray()
        for piece in self._reply("GET", path, None, {}):
            pending += piece
            if b"\n" in piece:
                *lines, pending = pending.split(b"\n")
                yield from (self._parsed(each[5:]) for each in lines if each.startswith(b"data:"))

    def close(self) -> None:
        idle, self._idle = self._idle, []
        for link, _ in idle:
            link.close()

    def _parsed(self, content: bytes | bytearray) -> Any:
        try:
            return json.loads(content)
        except ValueError:
            raise errors.DaemonError(f"{self._url} is not a beamctl daemon; check --url") from None

    def _reply(
        self, method: str, path: str, body: Mapping[str, Any] | None, query: Mapping[str, Any]
    ) -> Iterator[bytes]:
        """The reply's body, piece by piece."""
        content = b"" if body is None else json.dumps(_given(body), default=_plain).encode()
        target = f"{quote(self._root + path)}?{urlencode(_given(query))}".removesuffix("?")
        headers = "".join([f"{name}: {value}\r\n" for name, value in self._headers.items()])
        head = f"{method} {target} HTTP/1.1\r\n{headers}Content-Length: {len(content)}\r\n\r\n"
        link, reply = None, _Reply()
        try:
            link = self._reused() or self._opened()
            # A daemon that refuses a request unread still says why.
            with suppress(ConnectionError):
                link.sendall(head.encode() + content)
            while not reply.is_complete:
                if data := link.recv(1 << 18):
                    reply.parser.feed_data(data)
                elif reply.status < 300:
                    raise ConnectionError("it hung up")
                else:
                    break
                if reply.status < 300:
                    pieces, reply.pieces = reply.pieces, []
                    yield from pieces
        except (OSError, UnicodeError, HttpParserError, HttpParserUpgrade) as error:
            raise errors.DaemonError(
                f"no answer from a daemon at {self._url} ({error}); start one with "
                "`beamctl serve --bench FILE`, or set --url or BEAMCTL_URL"
            ) from None
        finally:
            if link and reply.keeps_alive:
                self._idle.append((link, time.monotonic()))
            elif link:
                link.close()
        if reply.status >= 300:
            raise self._refusal(reply)

    def _reused(self) -> socket.socket | None:
        with suppress(IndexError):
            while True:
                link, since = self._idle.pop()
                if time.monotonic() - since < _REUSE_S and not _has_hung_up(link):
                    return link
                link.close()
        return None

    def _opened(self) -> socket.socket:
        link = socket.create_connection(self._address, _CONNECT_S)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._is_secure:
            link = self._tls.wrap_socket(link, server_hostname=self._address[0])
        link.settimeout(self._timeout_s)
        return link

    @cached_property
    def _tls(self) -> "SSLContext":
        """Made once, since it reads every trusted certificate; and only for HTTPS."""
        import ssl

        return ssl.create_default_context()

    def _refusal(self, reply: "_Reply") -> errors.BeamctlError:
        if reply.status == 503:
            return errors.DaemonError(f"{self._url} has too many connections; close some clients")
        with suppress(ValueError, LookupError, TypeError):
            return errors.from_document(json.loads(b"".join(reply.pieces))["error"])
        return errors.DaemonError(
            f"{self._url} answered HTTP {reply.status}; is it a beamctl daemon?"
        )


class _Reply:
    """What its parser has found so far."""

    def __init__(self) -> None:
        self.parser = HttpResponseParser(self)
        self.pieces: list[bytes] = []
        self.status, self.is_complete, self.keeps_alive = 0, False, False

    def on_headers_complete(self) -> None:
        self.status = self.parser.get_status_code()

    def on_body(self, piece: bytes) -> None:
        self.pieces.append(piece)

    def on_message_complete(self) -> None:
        self.is_complete, self.keeps_alive = True, self.parser.should_keep_alive()


def _has_hung_up(link: socket.socket) -> bool:
    """An idle connection has nothing to read but its end."""
    try:
        return bool(select.select([link], [], [], 0)[0])
    except ValueError:  # Its descriptor is too high for `select`.
        return True


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if hasattr(value, "tolist"):
        return value.tolist()
    raise errors.InputError(f"{value!r} cannot be sent to the daemon; use numbers, text or lists")
