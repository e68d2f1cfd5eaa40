"""Finding serial ports, LXI instruments and other daemons; and being found."""

import logging
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager

import ifaddr
from serial.tools.list_ports import comports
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
    (0x0483, 0x5740): "an STM32 port, as on the NanoVNA",
}
_log = logging.getLogger("beamctl")


def discover(seconds: float) -> Document:
    """It only listens: no instrument is opened or sent anything."""
    ports = [
        {
            "port": port.device,
            "description": _USB_DEVICES.get((port.vid or 0, port.pid or 0), port.description),
        }
        for port in sorted(comports())
    ]
    try:
        services, warnings = _browse(seconds), []
    except (OSError, RuntimeError, Error) as error:
        services, warnings = [], [f"the network could not be searched: {error}"]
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
    return {
        "serial_ports": ports,
        "instruments": list(instruments.values()),
        "daemons": daemons,
        "warnings": warnings,
    }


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
