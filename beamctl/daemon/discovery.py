"""Finding serial ports, LXI instruments and other daemons; and being found."""

import logging
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from ipaddress import IPv4Network

import ifaddr
from serial.tools.list_ports import comports
from serial.tools.list_ports_common import ListPortInfo
from zeroconf import Error, InterfaceChoice, IPVersion, ServiceBrowser, ServiceInfo, Zeroconf

from beamctl._version import __version__
from beamctl.daemon.access import Access
from beamctl.model.units import Document

_DAEMON = "_beamctl._tcp.local."
# One instrument appears under several. The first that it has gives its resource.
_RESOURCES = {
    "_scpi-raw._tcp.local.": "TCPIP::{host}::{port}::SOCKET",
    "_hislip._tcp.local.": "TCPIP::{host}::hislip0,{port}::INSTR",
    "_vxi-11._tcp.local.": "TCPIP::{host}::INSTR",
    "_lxi._tcp.local.": "TCPIP::{host}::INSTR",
}
_USB_DEVICES = {
    (0x04D8, 0xFB00): "Bus Pirate v4",
    (0x0403, 0x6001): "an FTDI adapter, as on the Bus Pirate v3",
    (0x04B4, 0x0008): "NanoVNA V2 or LiteVNA",
}
# Many unlike devices use ST's own number, so only their names tell them apart.
_STM32, _STM32_NAMES = (
    (0x0483, 0x5740),
    {"serprog": "serprog programmer", "nanovna": "NanoVNA", "chibios": "NanoVNA"},
)
_PORTMAPPER_PORT = 111
# An ONC RPC call of the portmapper's GETPORT, for VXI-11's core channel on TCP.
_CALL_ID = 0x6265616D
_VXI11_CALL = struct.pack(">14I", _CALL_ID, 0, 2, 100_000, 2, 3, 0, 0, 0, 0, 0x0607AF, 1, 6, 0)
_log = logging.getLogger("beamctl")


def discover(seconds: float) -> Document:
    """It listens, and broadcasts one question: no instrument is opened."""
    ports = [
        {
            "port": port.device,
            "description": _described(port),
        }
        for port in sorted(comports())
    ]
    try:
        with _asking_for_vxi11() as answering:
            services, warnings = _browse(seconds), []
    except (OSError, RuntimeError, Error) as error:
        services, answering, warnings = [], [], [f"the network could not be searched: {error}"]
    instruments: dict[str, Document] = {}
    daemons = []
    for info in sorted(services, key=lambda each: [*_RESOURCES, _DAEMON].index(each.type)):
        text, host = info.decoded_properties, info.parsed_addresses(IPVersion.V4Only)[0]
        if info.type == _DAEMON:
            scheme = "https" if text.get("scheme") == "https" else "http"
            daemons.append({"url": f"{scheme}://{host}:{info.port}", "bench": text.get("bench")})
        elif host not in instruments:
            model = " ".join(filter(None, map(text.get, ("Manufacturer", "Model", "SerialNumber"))))
            resource = _RESOURCES[info.type].format(host=host, port=info.port)
            instruments[host] = {"resource": resource, "description": model or info.get_name()}
    for host in answering:
        resource = _RESOURCES["_vxi-11._tcp.local."].format(host=host)
        instruments.setdefault(host, {"resource": resource, "description": "a VXI-11 instrument"})
    return {
        "serial_ports": ports,
        "instruments": list(instruments.values()),
        "daemons": daemons,
        "warnings": warnings,
    }


def _described(port: ListPortInfo) -> str:
    numbers = port.vid or 0, port.pid or 0
    if numbers != _STM32:
        return _USB_DEVICES.get(numbers, port.description)
    name = port.product or port.description
    return next((what for word, what in _STM32_NAMES.items() if word in name.lower()), name)


@contextmanager
def _asking_for_vxi11() -> Iterator[list[str]]:
    """Gives a list, which after the block holds the hosts that answered meanwhile."""
    hosts: list[str] = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as asker:
        asker.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        for own in (ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if ip.is_IPv4):
            network = IPv4Network((own.ip, own.network_prefix), strict=False)
            with suppress(OSError):
                asker.sendto(_VXI11_CALL, (str(network.broadcast_address), _PORTMAPPER_PORT))
        yield hosts
        asker.setblocking(False)
        with suppress(OSError):
            for _ in range(1000):
                reply, (host, _) = asker.recvfrom(256)
                # It must have been accepted, and name a port.
                if (
                    reply[:12] == struct.pack(">3I", _CALL_ID, 1, 0)
                    and reply[-8:-2] == bytes(6)
                    and any(reply[-2:])
                ):
                    hosts.append(host)


def _browse(seconds: float) -> list[ServiceInfo]:
    seen = set()

    def note(service_type: str, name: str, **_: object) -> None:
        seen.add((service_type, name))

    with Zeroconf() as zeroconf:
        ServiceBrowser(zeroconf, [_DAEMON, *_RESOURCES], handlers=[note])
        time.sleep(seconds)
        found = [zeroconf.get_service_info(kind, name, timeout=1000) for kind, name in sorted(seen)]
    return [info for info in found if info and info.parsed_addresses(IPVersion.V4Only)]


@contextmanager
def announced(bench: str, access: Access, port: int) -> Iterator[None]:
    """A daemon that cannot be announced still serves."""
    everywhere = access.host in ("0.0.0.0", "::")
    own = [
        ip.ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if isinstance(ip.ip, str)
    ]
    addresses = (
        [each for each in own if not each.startswith("127.")] if everywhere else [access.host]
    )
    label = f"beamctl-{socket.gethostname().partition('.')[0][:40]}-{port}"
    properties = {"bench": bench[:50], "scheme": access.scheme, "version": __version__}
    info = ServiceInfo(
        _DAEMON,
        f"{label}.{_DAEMON}",
        port,
        properties=properties,
        server=f"{label}.local.",
        parsed_addresses=addresses,
    )
    zeroconf = None
    try:
        try:
            zeroconf = Zeroconf(InterfaceChoice.All if everywhere else addresses)
            zeroconf.register_service(info, allow_name_change=True)
        except (OSError, RuntimeError, Error) as error:
            _log.warning("the daemon could not be announced on the network: %r", error)
        yield
    finally:
        if zeroconf is not None:
            zeroconf.close()
