"""Where the daemon listens, and who may talk to it."""

import ipaddress
import socket
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from beamctl.errors import InputError

_LEAST_TOKEN_LENGTH = 16


@dataclass(frozen=True)
class Access:
    """`names` are further host names that clients may know the daemon by."""

    host: str = "127.0.0.1"
    port: int = 0
    token: str | None = None
    names: tuple[str, ...] = ()
    certificate: Path | None = None
    key: Path | None = None
    scpi_port: int | None = None
    scpi_allow: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if _address(self.host) is None:
            raise InputError(f"--host: {self.host!r} is not an IP address; 0.0.0.0 listens on all")
        token = self.token
        if token is None and not self.is_local:
            raise InputError(
                "beyond loopback the daemon needs a token, since it turns motors and switches RF "
                "on; put a long random one in a file, and pass --token-file"
            )
        if token is not None and not (
            len(token) >= _LEAST_TOKEN_LENGTH and token.isascii() and token.isprintable()
        ):
            raise InputError(
                f"the token must be one line of {_LEAST_TOKEN_LENGTH} or more ASCII characters"
            )
        if (self.certificate is None) != (self.key is None):
            raise InputError("TLS needs both --tls-certificate and --tls-key")
        if self.scpi_allow and self.scpi_port is None:
            raise InputError("--scpi-allow needs --scpi-port")
        if self.scpi_port is not None and not self._scpi_networks and not self.is_local:
            raise InputError(
                "SCPI has no passwords, so beyond loopback its port needs --scpi-allow, with the "
                "address of each machine that may use it"
            )

    @property
    def _scpi_networks(self) -> list[ipaddress.IPv4Network | ipaddress.IPv6Network]:
        try:
            return [ipaddress.ip_network(each) for each in self.scpi_allow]
        except ValueError as error:
            raise InputError(f"--scpi-allow: {error}; write 192.0.2.7 or 192.0.2.0/24") from None

    def admits_scpi(self, peer: str) -> bool:
        address = ipaddress.ip_address(peer)
        networks = self._scpi_networks
        return any(address in each for each in networks) if networks else address.is_loopback

    @property
    def is_local(self) -> bool:
        return ipaddress.ip_address(self.host).is_loopback

    @property
    def scheme(self) -> str:
        return "https" if self.certificate else "http"

    def answers_to(self, name: str) -> bool:
        """A name that we do not know is how DNS rebinding looks. An address cannot be rebound."""
        if (address := _address(name)) is not None:
            return address.is_loopback or not self.is_local
        own = socket.gethostname().lower()
        known = [] if self.is_local else [own, own.partition(".")[0] + ".local"]
        return name in ("localhost", *known, *map(str.lower, self.names))


@lru_cache(maxsize=16)
def _address(text: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(text)
    except ValueError:
        return None
