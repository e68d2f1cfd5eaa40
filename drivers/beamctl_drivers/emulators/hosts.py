"""Puts an emulator at the far end of a pseudo-terminal, a loopback socket or a direct link."""

import os
import select
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol, Self, TypeAlias

from beamctl_drivers.links.buffered import BufferedLink

# One connection: takes the bytes that arrived, and returns those to send.
Session: TypeAlias = Callable[[bytes], bytes]

HAS_PSEUDO_TERMINALS = hasattr(os, "openpty")


class Emulator(Protocol):
    def session(self) -> Session:
        """Makes one connection's handler, which is also called with no bytes for unasked output."""

    def reset(self) -> None:
        """Puts the device in its state after a power cut."""


class UnpluggedError(OSError):
    """A session raises this to break its connection."""


def line_session(answer: Callable[[str], bytes], terminator: bytes = b"\n") -> Session:
    pending = bytearray()

    def feed(data: bytes) -> bytes:
        pending.extend(data)
        *lines, rest = pending.split(terminator)
        pending[:] = rest
        return b"".join(answer(line.decode("latin-1").strip()) for line in lines)

    return feed


class DirectLink(BufferedLink):
    """An emulator in this process, with no wire and no waiting."""

    def __init__(
        self, emulator: Emulator, name: str = "an emulator", is_serial: bool = False
    ) -> None:
        super().__init__(name, reopening_flushes=not is_serial)
        self._emulator = emulator

    def _open(self) -> None:
        self._session, self._replies = self._emulator.session(), b""

    def _close(self) -> None:
        self._replies = b""

    def _send(self, data: bytes) -> None:
        self._replies += self._session(data)

    def _receive(self, timeout_s: float) -> bytes:
        replies, self._replies = self._replies, b""
        return replies or self._session(b"")


class _Host:
    """Serves on a thread for the length of a `with` block."""

    def __enter__(self) -> Self:
        self._wake, self._woken = socket.socketpair()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._open()
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._wake.close()
        self._thread.join(10)
        self._woken.close()
        self._close()

    def _ready(self, source: int | socket.socket) -> bool:
        """Waits for input; False once the host is closing."""
        try:
            return self._woken not in select.select([source, self._woken], [], [])[0]
        except (OSError, ValueError):
            return False

    def _open(self) -> None:
        raise NotImplementedError

    def _serve(self) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        raise NotImplementedError


class PtyHost(_Host):
    """`port` opens like any serial port. With `alias`, a link like udev's, it can be replugged."""

    def __init__(self, emulator: Emulator, alias: Path | None = None) -> None:
        self._emulator, self._alias = emulator, alias

    def _open(self) -> None:
        import tty

        # The device side stays open, so that a driver may close and open its port again.
        self._controller, self._device = os.openpty()
        tty.setraw(self._device)
        self.port = os.ttyname(self._device)
        if self._alias is not None:
            self._alias.unlink(missing_ok=True)
            self._alias.symlink_to(self.port)
            self.port = str(self._alias)

    def _serve(self) -> None:
        session = self._emulator.session()
        while self._ready(self._controller):
            try:
                reply = session(os.read(self._controller, 65536))
                while reply:
                    reply = reply[os.write(self._controller, reply) :]
            except UnpluggedError:
                self._close()
                self._open()

    def _close(self) -> None:
        os.close(self._device)
        os.close(self._controller)


class TcpHost(_Host):
    """Listens on loopback only, on a free `port`."""

    def __init__(self, emulator: Emulator) -> None:
        self._emulator = emulator

    @property
    def visa_resource(self) -> str:
        return f"TCPIP::127.0.0.1::{self.port}::SOCKET"

    def _open(self) -> None:
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._listener.getsockname()[1]

    def _serve(self) -> None:
        while self._ready(self._listener):
            connection, _ = self._listener.accept()
            threading.Thread(target=self._talk, args=[connection], daemon=True).start()

    def _talk(self, connection: socket.socket) -> None:
        session = self._emulator.session()
        with connection, suppress(OSError):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while self._ready(connection) and (data := connection.recv(65536)):
                connection.sendall(session(data))

    def _close(self) -> None:
        self._listener.close()
