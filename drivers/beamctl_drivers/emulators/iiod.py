"""An iiod, serving devices whose attributes are functions."""

import errno
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from threading import Lock
from xml.etree.ElementTree import Element, SubElement, tostring

from beamctl_drivers.emulators.hosts import Session


@dataclass
class Attribute:
    """Reading gives `value` unless there is a `show`. A `store` may raise ValueError."""

    value: str = "0"
    show: Callable[[], object] | None = None
    store: Callable[[str], object] | None = None

    def read(self) -> str:
        return str(self.show()) if self.show else self.value

    def write(self, value: str) -> None:
        if self.store:
            self.store(value)
        self.value = value


@dataclass
class Device:
    """Attributes are named as on the wire. `capture` gives so many samples of four channels."""

    name: str
    attributes: dict[str, Attribute] = field(default_factory=dict)
    label: str | None = None
    capture: Callable[[int], bytes] | None = None


class IiodEmulator:
    def __init__(self, devices: Sequence[Device], reset: Callable[[], None]) -> None:
        self.devices = {f"iio:device{at}": each for at, each in enumerate(devices)}
        self.reset, self._lock = reset, Lock()

    def session(self) -> Session:
        pending, buffers = bytearray(), dict[str, str]()

        def receive(data: bytes) -> bytes:
            pending.extend(data)
            reply = b""
            while (end := pending.find(b"\n") + 1) > 0:
                words = pending[:end].decode("latin-1").split()
                length = int(words[-1]) if words[:1] == ["WRITE"] and words[-1].isdecimal() else 0
                if len(pending) < end + length:
                    break
                value = pending[end : end + length].decode("latin-1").strip("\0 \n")
                del pending[: end + length]
                with self._lock:
                    reply += self._answer(words, value, buffers) if words else b""
            return reply

        return receive

    def _answer(self, words: list[str], value: str, buffers: dict[str, str]) -> bytes:
        device = self.devices.get(words[1]) if words[1:] else None
        try:
            match words:
                case ["VERSION"]:
                    return b"0.24.emulate\n"
                case ["PRINT"]:
                    return _counted(self._description())
                case ["EXIT"]:
                    return b""
                case ["TIMEOUT", _] | ["SET", _, "BUFFERS_COUNT", _]:
                    return b"0\n"
                case ["READ", _, *name] if device:
                    return _counted(device.attributes[" ".join(name)].read().encode() + b"\0")
                case ["WRITE", _, *name, length] if device:
                    device.attributes[" ".join(name)].write(value)
                    return f"{length}\n".encode()
                case ["OPEN", own, _, mask] if device and device.capture:
                    buffers[own] = mask
                    return b"0\n"
                case ["READBUF", own, length] if device and device.capture:
                    return _samples(device.capture, buffers[own], int(length))
                case ["CLOSE", own]:
                    del buffers[own]
                    return b"0\n"
        except KeyError:
            return b"%d\n" % -errno.ENOENT
        except ValueError:
            pass
        return b"%d\n" % -errno.EINVAL

    def _description(self) -> bytes:
        context = Element("context", name="network", description="emulated")
        for own, device in self.devices.items():
            label = {"label": device.label} if device.label else {}
            element = SubElement(context, "device", {"id": own, "name": device.name} | label)
            channels: dict[tuple[str, str], Element] = {}
            for name in sorted(device.attributes, key=lambda name: -name.count(" ")):
                match name.split():
                    case [side, channel, attribute]:
                        if (side, channel) not in channels:
                            made = SubElement(element, "channel", id=channel, type=side.lower())
                            channels[side, channel] = made
                            if device.capture:
                                SubElement(
                                    made, "scan-element", index=channel[-1], format="le:S12/16>>0"
                                )
                        SubElement(channels[side, channel], "attribute", name=attribute)
                    case ["DEBUG", attribute]:
                        SubElement(element, "debug-attribute", name=attribute)
                    case _:
                        SubElement(element, "attribute", name=name)
        return b'<?xml version="1.0" encoding="utf-8"?>' + _doctype(context) + tostring(context)


def _doctype(context: Element) -> bytes:
    """libiio's parser checks a description against the declarations that come with it."""
    keys: dict[str, set[str]] = {}
    for element in context.iter():
        keys.setdefault(element.tag, set()).update(element.attrib)
    declarations = (
        f"<!ELEMENT {tag} ANY>"
        + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in sorted(own))
        for tag, own in keys.items()
    )
    return f"<!DOCTYPE context [{''.join(declarations)}]>".encode()


def _counted(data: bytes) -> bytes:
    return b"%d\n%b\n" % (len(data), data)


def _samples(capture: Callable[[int], bytes], mask: str, length: int) -> bytes:
    wanted = [each for each in range(4) if int(mask, 16) >> each & 1]
    data = capture(length // (2 * len(wanted)))
    if len(wanted) < 4:
        places = (start + 2 * each for start in range(0, len(data), 8) for each in wanted)
        data = b"".join(data[at : at + 2] for at in places)
    return b"%d\n%b\n%b" % (len(data), mask.encode(), data)
