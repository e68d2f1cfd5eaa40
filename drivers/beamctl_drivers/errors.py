"""What drivers raise."""

import errno

_MENDS = {
    errno.ENOENT: "there is no such port; plug it in, or find it with `beamctl discover`",
    errno.EACCES: "permission denied; add the user to the group that owns it, often `dialout`",
    errno.EAGAIN: "another program, perhaps another daemon, has it open; stop that first",
    errno.EBUSY: "another program has it open; stop that first",
    errno.ECONNREFUSED: "nothing listens there; check the address, and that its server is on",
}


class DeviceError(Exception):
    """An instrument refused, answered wrongly, or could not be reached."""


class DeviceTimeoutError(DeviceError):
    """An instrument did not answer in time."""


class FatalDeviceError(DeviceError):
    """Trying again would not help, or could do harm: a jammed turntable, a lost position."""


def explained(error: Exception) -> str:
    """The system's error, as what to do about it where that is known."""
    return _MENDS.get(getattr(error, "errno", 0), f"{error}; check the cable and the address")
