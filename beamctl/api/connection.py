"""HTTP to a daemon, with its failures as beamctl's errors."""

import json
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any
from urllib.parse import urlsplit

import httpx

from beamctl import errors

_CONNECT_S = 5.0
# The daemon closes a connection after 5 idle seconds, and no request may cross with that.
_REUSE_S = 4.0


class Connection:
    """Sends requests from any number of threads, and never sends one twice.

    Keys whose value is None are left out of a request's body and query.
    """

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url, self._timeout_s = url, timeout_s
        try:
            parts = urlsplit(url)
            host = parts.netloc.rpartition("@")[2]
            if parts.scheme not in ("http", "https") or not parts.hostname or " " in host:
                raise ValueError("write it like http://lab-pc:8642")
            self._root = httpx.URL(f"{parts.scheme}://{host}{parts.path.rstrip('/')}/v1")
            _ = parts.port  # Raises if it is out of range.
        except (ValueError, httpx.InvalidURL) as error:
            raise errors.InputError(f"{url} is not a daemon's URL: {error}") from None
        self._headers = {"Content-Type": "application/json"}
        self._pool = self._new_pool()

    def set_secret(self, header: str, secret: str | None, prefix: str = "") -> None:
        if secret and not (secret.isascii() and secret.isprintable()):
            raise errors.InputError(f"the token for {header} must be one line of ASCII")
        others = {name: value for name, value in self._headers.items() if name != header}
        self._headers = others | ({header: (prefix + secret.strip()).strip()} if secret else {})

    def sends(self, header: str) -> bool:
        return header in self._headers

    def json(
        self, method: str, path: str, body: Mapping[str, Any] | None = None, /, **query: Any
    ) -> Any:
        with self._reply(method, path, body, query) as reply:
            return self.parsed(reply.read())

    def content(self, path: str, query: Mapping[str, Any], extra_s: float) -> bytes:
        """Gets a reply that may take the daemon `extra_s` longer than most."""
        with self._reply("GET", path, None, query, extra_s) as reply:
            return reply.read()

    def download(self, path: str, file: IO[bytes]) -> None:
        with self._reply("GET", path, None, {}) as reply:
            file.writelines(reply.iter_bytes())

    def columns(self, path: str, /, **query: Any) -> dict[str, list[Any]]:
        """Gets a table of columns, parsing it as it arrives.

        The labels repeat from row to row, so equal ones share one object.
        """
        import ijson

        columns: dict[str, list[Any]] = {}
        with self._reply("GET", path, None, query) as reply:
            pieces = ijson.from_iter(reply.iter_bytes())
            try:
                for event, value in ijson.basic_parse(pieces, use_float=True):
                    if event == "map_key":
                        column = columns[value] = []
                        labels: dict[Any, Any] | None = (
                            None if value.endswith(("_re", "_im")) else {}
                        )
                    elif event in ("number", "string", "null") and columns:
                        column.append(value if labels is None else labels.setdefault(value, value))
            except ijson.JSONError:
                raise self._not_a_daemon() from None
        return columns

    def events(self, path: str) -> Iterator[Any]:
        with self._reply("GET", path, None, {}) as reply:
            for line in reply.iter_lines():
                if line.startswith("data:"):
                    yield self.parsed(line.removeprefix("data:"))

    def parsed(self, content: bytes | str) -> Any:
        try:
            return json.loads(content)
        except ValueError:
            raise self._not_a_daemon() from None

    def close(self) -> None:
        """Closes the open connections. A later request makes a new one."""
        pool, self._pool = self._pool, self._new_pool()
        pool.close()

    def _new_pool(self) -> httpx.Client:
        # Loading every trusted certificate is slow, so plain HTTP gets a context that trusts none.
        is_secure = self._root.scheme == "https"
        tls = ssl.create_default_context() if is_secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        limits = httpx.Limits(max_connections=None, keepalive_expiry=_REUSE_S)
        # A bench is never behind the machine's web proxy, which must not see the token.
        return httpx.Client(base_url=self._root, verify=tls, limits=limits, trust_env=False)

    @contextmanager
    def _reply(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None,
        query: Mapping[str, Any],
        extra_s: float = 0,
    ) -> Iterator[httpx.Response]:
        try:
            with self._pool.stream(
                method,
                path,
                content=None if body is None else json.dumps(_given(body), default=_plain),
                params=_given(query),
                headers=self._headers,
                timeout=httpx.Timeout(self._timeout_s + extra_s, connect=_CONNECT_S),
            ) as reply:
                if not reply.is_success:
                    raise self._refusal(reply)
                yield reply
        except (httpx.HTTPError, UnicodeError) as error:
            raise errors.DaemonError(
                f"no answer from a daemon at {self._url} ({error}); start one with "
                "`beamctl serve --bench FILE`, or set --url or BEAMCTL_URL"
            ) from None

    def _refusal(self, reply: httpx.Response) -> errors.BeamctlError:
        with suppress(ValueError, LookupError, TypeError):
            return errors.from_document(json.loads(reply.read())["error"])
        return errors.DaemonError(
            f"{self._url} answered HTTP {reply.status_code}; is it a beamctl daemon?"
        )

    def _not_a_daemon(self) -> errors.DaemonError:
        return errors.DaemonError(f"{self._url} is not a beamctl daemon; check --url")


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, complex):
        return [value.real, value.imag]
    if hasattr(value, "tolist"):
        return value.tolist()
    raise errors.InputError(f"{value!r} cannot be sent to the daemon; use numbers, text or lists")
