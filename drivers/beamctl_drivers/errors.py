"""What drivers raise."""


class DeviceError(Exception):
    """An instrument refused, answered wrongly, or could not be reached."""


class DeviceTimeoutError(DeviceError):
    """An instrument did not answer in time."""
