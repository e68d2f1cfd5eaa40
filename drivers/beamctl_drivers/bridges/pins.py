"""SPI and GPIO through a library: Linux's spidev with gpiod, or an FTDI chip with pyftdi.

The library sits at the far end of a link that carries lines of text, so that it is traced, recorded
and emulated like any other bridge.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from typing import Any, Protocol

from beamctl_drivers.bridges.binary import Lines
from beamctl_drivers.errors import DeviceError, FatalDeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.buffered import BufferedLink
from beamctl_drivers.links.lines import LineChannel

# The size of spidev's buffer, unless the module was loaded with another.
_SPIDEV_BYTES = 4096


class Pins(Protocol):
    """An SPI port in mode 0, and further lines. Each method may raise OSError."""

    def open(self, spi_hz: int, levels: Mapping[int, int]) -> str:
        """Takes the lines at these levels, and gives its own name. It may be open already."""

    def set(self, line: int, level: int) -> None: ...

    def exchange(self, data: bytes, read_count: int) -> bytes:
        """Writes and then reads, with the port's own chip select low."""

    def close(self) -> None: ...


class PinBridge:
    def __init__(
        self, link: Link, timeout_s: float, boot_s: float, spi_hz: int, lines: Lines
    ) -> None:
        self._channel, self._lines = LineChannel(link, timeout_s), lines
        idle = (f"{each}={int(not lines.are_latches)}" for each in lines.numbers)
        self._opening = " ".join([f"open {spi_hz}", *idle])
        self._is_open = False

    def connect(self) -> str:
        self._channel.resynchronise()
        name, self._is_open = self._ask(self._opening), True
        return name

    def transfer(self, data: bytes, read_count: int = 0, line: int | None = None) -> bytes:
        if not self._is_open:
            self.connect()
        self._is_open = False
        if line is not None and not self._lines.are_latches:
            self._ask(f"set {line} 0")
        reply = self._ask(f"spi {data.hex()} {read_count}")
        for level in () if line is None else (1, 0) if self._lines.are_latches else (1,):
            self._ask(f"set {line} {level}")
        self._is_open = True
        if len(reply) != 2 * read_count or reply.strip("0123456789abcdef"):
            raise self._channel.wrong("spi", reply, f"{read_count} bytes")
        return bytes.fromhex(reply)

    def confirm(self) -> None:
        """The pins show no sign of a reset, but a library raises once its device has gone."""

    def close(self) -> None:
        self._is_open = False
        self._channel.close()

    def _ask(self, command: str) -> str:
        status, _, rest = (reply := self._channel.query(command)).partition(" ")
        if status != "ok":
            raise self._channel.wrong(command[:20], reply, "ok")
        return rest


def answer_of(pins: Pins, line: str) -> bytes:
    """Carries out one of `PinBridge`'s commands."""
    match line.split():
        case ["open", hertz, *levels]:
            pairs = (each.split("=") for each in levels)
            reply = pins.open(int(hertz), {int(number): int(level) for number, level in pairs})
        case ["set", number, level]:
            pins.set(int(number), int(level))
            reply = ""
        case ["spi", data, count]:
            reply = pins.exchange(bytes.fromhex(data), int(count)).hex()
        case _:
            return b"unknown\n"
    return f"ok {reply}\n".encode()


class PinLink(BufferedLink):
    """It stays open until it fails, since releasing the pins would let the latches float."""

    def __init__(self, pins: Pins, name: str) -> None:
        super().__init__(name, reopening_flushes=False)
        self._pins, self._reply = pins, b""

    def _open(self) -> None:
        self._reply = b""

    def _close(self) -> None:
        self._pins.close()

    def _send(self, data: bytes) -> None:
        self._reply = answer_of(self._pins, data.decode())

    def _receive(self, timeout_s: float) -> bytes:
        reply, self._reply = self._reply, b""
        return reply


class SpidevPins:
    def __init__(self, device: str, gpio_chip: str) -> None:
        self._device, self._gpio_chip = device, gpio_chip
        self._held = ExitStack()
        self._spi: Any = None
        self._request: Any = None

    def open(self, spi_hz: int, levels: Mapping[int, int]) -> str:
        if self._spi is None:
            spi = _library("spidev", "spidev").SpiDev()
            spi.open_path(self._device)
            self._held.callback(spi.close)
            spi.mode, spi.max_speed_hz = 0, spi_hz
            if levels:
                gpiod = _library("gpiod", "spidev")
                self._values = gpiod.line.Value.INACTIVE, gpiod.line.Value.ACTIVE
                output = gpiod.line.Direction.OUTPUT
                config = {
                    line: gpiod.LineSettings(direction=output, output_value=self._values[level])
                    for line, level in levels.items()
                }
                request = gpiod.request_lines(self._gpio_chip, config, consumer="beamctl")
                self._request = self._held.enter_context(request)
            self._spi = spi
        for line, level in levels.items():
            self.set(line, level)
        return f"spidev ({self._device})"

    def set(self, line: int, level: int) -> None:
        self._request.set_value(line, self._values[level])

    def exchange(self, data: bytes, read_count: int) -> bytes:
        frame = data + bytes(read_count)
        if len(frame) > _SPIDEV_BYTES and self._request is None:
            raise FatalDeviceError(
                f"spidev would latch a chain of over {_SPIDEV_BYTES} bytes in pieces; give it a "
                "line of its own in `latches`"
            )
        pieces = (frame[at : at + _SPIDEV_BYTES] for at in range(0, len(frame), _SPIDEV_BYTES))
        return b"".join(bytes(self._spi.xfer2(list(each))) for each in pieces)[len(data) :]

    def close(self) -> None:
        self._spi = self._request = None
        self._held.close()


class FtdiPins:
    """Its own chip select is ADBUS3."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._controller: Any = None

    def open(self, spi_hz: int, levels: Mapping[int, int]) -> str:
        if self._controller is None:
            controller = _library("pyftdi.spi", "ftdi").SpiController(cs_count=1)
            try:
                controller.configure(self._url, frequency=spi_hz)
            except Exception as error:  # pyftdi and pyusb have many errors of their own.
                raise DeviceError(
                    f"{self._url} cannot be opened: {error}; check the cable, libusb and the "
                    "device's permissions"
                ) from error
            self._controller, self._port = controller, controller.get_port(0, spi_hz, 0)
        self._levels = sum(level << line for line, level in levels.items())
        if mask := sum(1 << line for line in levels):
            self._gpio = self._controller.get_gpio()
            self._gpio.set_direction(mask, mask)
            self._gpio.write(self._levels)
        return f"FTDI ({self._url})"

    def set(self, line: int, level: int) -> None:
        self._levels = self._levels & ~(1 << line) | level << line
        self._gpio.write(self._levels)

    def exchange(self, data: bytes, read_count: int) -> bytes:
        return bytes(self._port.exchange(data, read_count))

    def close(self) -> None:
        controller, self._controller = self._controller, None
        if controller is not None:
            # Frozen pins keep their levels.
            controller.close(freeze=True)


def _library(name: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise FatalDeviceError(f'this bridge needs `pip install "beamctl[{extra}]"`') from None
