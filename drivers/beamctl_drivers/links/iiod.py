"""The text protocol of iiod, the daemon through which Linux serves its IIO devices on TCP 30431."""

import os
from dataclasses import dataclass

from defusedxml import DefusedXmlException, ElementTree

from beamctl_drivers.errors import DeviceError
from beamctl_drivers.interfaces import Link
from beamctl_drivers.links.lines import LineChannel

_MOST_BYTES = 4 << 20


@dataclass(frozen=True)
class IioDevice:
    """`outputs` are its output channels' ids, and `sampled` counts those that fill a buffer."""

    id: str
    name: str
    label: str
    outputs: tuple[str, ...]
    sampled: int
    channels: int


class IioClient:
    """An attribute is named as on the wire: "rx_en", or "INPUT voltage0 phase" for a channel's."""

    def __init__(self, link: Link, timeout_s: float) -> None:
        self._lines, self.name = LineChannel(link, timeout_s, "\r\n"), link.name
        self.devices: list[IioDevice] = []

    def connect(self) -> None:
        self._lines.resynchronise()
        with self._lines.exchange("PRINT"):
            text = self._payload("PRINT").rstrip(b"\0")
        try:
            devices = ElementTree.fromstring(text).findall("device")
        except (ElementTree.ParseError, DefusedXmlException):
            raise self._lines.wrong("PRINT", text.decode("latin-1"), "iiod's devices") from None
        self.devices = []
        for each in devices:
            own, channels, label = each.get("id", ""), each.findall("channel"), each.get("label")
            if label is None and each.find("attribute[@name='label']") is not None:
                label = self.read(own, "label")
            outputs = tuple(one.get("id", "") for one in channels if one.get("type") == "output")
            sampled = len(each.findall("channel/scan-element"))
            self.devices.append(
                IioDevice(own, each.get("name", ""), label or "", outputs, sampled, len(channels))
            )

    def find(self, *names: str) -> IioDevice:
        """The one device that has the first of these as its label, name or id; or else the next."""
        for name in names:
            found = [
                d for d in self.devices if name.lower() in map(str.lower, (d.label, d.name, d.id))
            ]
            if len(found) == 1:
                return found[0]
        held = ", ".join(each.label or each.name or each.id for each in self.devices)
        raise DeviceError(f"{self.name} has no one device `{names[0]}`; it has {held[:300]}")

    def read(self, device: str, attribute: str) -> str:
        with self._lines.exchange(command := f"READ {device} {attribute}"):
            return self._payload(command).decode("latin-1").strip("\0 \n")

    def number(self, device: str, attribute: str) -> float:
        """It may be followed by a unit."""
        return self._lines.number(self.read(device, attribute).partition(" ")[0], attribute)

    def write(self, device: str, attribute: str, value: object) -> None:
        command, text = f"WRITE {device} {attribute}", f"{value}\0"
        with self._lines.exchange(f"{command} {len(text)}\r\n{text}", terminated=False):
            self._count(f"{command} {value}")

    def set(self, device: str, attribute: str, value: float | str, tolerance: float = 0.0) -> None:
        """Writes, and reads back."""
        self.write(device, attribute, value)
        if isinstance(value, str):
            is_held = (held := self.read(device, attribute)) == value
        else:
            is_held = abs((number := self.number(device, attribute)) - value) <= tolerance
            held = f"{number:.12g}"
        if not is_held:
            raise DeviceError(f"{self.name} holds {held} in `{attribute}`, not {value}")

    def capture(self, device: IioDevice, samples: int, channels: int, sample_bytes: int) -> bytes:
        """Samples of the first so many channels, from a new buffer that holds nothing stale."""
        self._command(f"SET {device.id} BUFFERS_COUNT 1")
        mask = f"{(1 << channels) - 1:0{8 * -(-device.channels // 32)}x}"
        self._command(f"OPEN {device.id} {samples} {mask}")
        wanted, data, timeout_s = samples * channels * sample_bytes, b"", self._lines.timeout_s
        with self._lines.exchange(command := f"READBUF {device.id} {wanted}"):
            while len(data) < wanted:
                if not 0 < (count := self._count(command)) <= wanted - len(data):
                    raise self._lines.wrong(command, str(count), "the samples")
                if not data and (sent := self._lines.read_line()) != mask:
                    raise self._lines.wrong(command, sent, "our channels; close any other program")
                data += self._lines.link.read(count, timeout_s)
        self._command(f"CLOSE {device.id}")
        return data

    def close(self) -> None:
        self._lines.close()

    def _command(self, command: str) -> None:
        with self._lines.exchange(command):
            self._count(command)

    def _count(self, command: str) -> int:
        """Every reply starts with a count, or with an errno made negative."""
        count = int(self._lines.number(self._lines.read_line(), command))
        if count < 0:
            raise DeviceError(f"{self.name} refused `{command}`: {os.strerror(-count % 4096)}")
        return count

    def _payload(self, command: str) -> bytes:
        if (count := self._count(command)) > _MOST_BYTES:
            raise self._lines.wrong(command, str(count), "a length")
        return self._lines.link.read(count + 1, self._lines.timeout_s)[:-1]
