"""A plain TCP connection."""

import socket

from beamctl_drivers.links.buffered import BufferedLink

_CONNECT_TIMEOUT_S = 5.0


class TcpLink(BufferedLink):
    def __init__(self, host: str, port: int) -> None:
        super().__init__(f"{host}:{port}", reopening_flushes=True)
        self._address = (host, port)

    def _open(self) -> None:
        self._socket = socket.create_connection(self._address, _CONNECT_TIMEOUT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _close(self) -> None:
        self._socket.close()

    def _send(self, data: bytes) -> None:
        self._socket.settimeout(_CONNECT_TIMEOUT_S)
        self._socket.sendall(data)

    def _receive(self, timeout_s: float) -> bytes:
        self._socket.settimeout(timeout_s)
        try:
            data = self._socket.recv(65536)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data
