"""What a bridge emulator drives, and the form that its byte-by-byte parser takes."""

from collections.abc import Generator
from typing import Protocol, TypeAlias

from beamctl_drivers.emulators.hosts import Session

# Yields how many bytes it needs next, and is sent them.
Parser: TypeAlias = Generator[int, bytes, None]


class SpiTarget(Protocol):
    def select(self, active: bool) -> None: ...

    def exchange(self, data: bytes) -> bytes: ...


def parser_session(parser: Parser, output: bytearray) -> Session:
    """Feeds `parser`, and returns what it has added to `output`."""
    pending, needed = bytearray(), next(parser)

    def feed(data: bytes) -> bytes:
        nonlocal needed
        pending.extend(data)
        while len(pending) >= needed:
            piece = bytes(pending[:needed])
            del pending[:needed]
            needed = parser.send(piece)
        reply = bytes(output)
        output.clear()
        return reply

    return feed
