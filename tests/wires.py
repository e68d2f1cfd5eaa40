"""Stand-ins for the far end of a link."""

from beamctl_drivers.emulators.hosts import DirectLink


class Transcript:
    """Expects exactly these writes, and gives each its reply."""

    def __init__(self, *exchanges):
        self.left = list(exchanges)
        self.link = DirectLink(self)

    def session(self):
        return self._answer

    def _answer(self, data):
        expected, reply = self.left.pop(0)
        assert data == expected
        return reply


class Tampered:
    """An emulator whose traffic passes through `tamper(data, forward)`."""

    def __init__(self, emulator, tamper):
        self._emulator, self._tamper = emulator, tamper

    def session(self):
        forward = self._emulator.session()
        return lambda data: self._tamper(data, forward)
