"""Settings → the link that they name."""

from beamctl_drivers.interfaces import Link
from beamctl_drivers.settings import LinkSettings


def link_for(settings: LinkSettings) -> Link:
    """Not yet open. Raises ValueError if the settings name no place."""
    if (own := settings.own_link()) is not None:
        return own
    if settings.port is not None:
        from beamctl_drivers.links.serial_port import SerialLink

        return SerialLink(settings.port, settings.baud)
    if settings.resource is not None:
        from beamctl_drivers.links.visa import visa_link

        return visa_link(settings.resource, settings.visa_library, settings.baud)
    if settings.address is not None:
        from beamctl_drivers.links.tcp import TcpLink

        host, _, port = settings.address.rpartition(":")
        return TcpLink(host.strip("[]"), int(port))
    raise ValueError(
        'say where it is: a serial `port`, a VISA `resource`, or `address = "host:port"`'
    )
