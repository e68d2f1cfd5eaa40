"""Stand-ins for the far end of a link, and every kind of device as a bench's keys."""

from beamctl_drivers import Bank, Context, World
from beamctl_drivers.clock import SimulatedClock
from beamctl_drivers.emulators.hosts import DirectLink
from beamctl_drivers.registry import find_driver

TEXT = {"driver": "text", "reply": "OK*", "identify": "ID?", "identity": "array*", "boot_s": 0}
BEAMFORMERS = {
    "chain": {"words": {"phase": "MAPS-010164"}, "order": "by_channel"},
    "two lines": {"words": {"phase": "MAPS-010164"}, "latches": {"phase": 0, "attenuator": 1}},
    **{
        f"latches by {bridge}": {
            "bridge": bridge,
            "words": {"phase": "MAPS-010164", "attenuator": "PE4302"},
            "latches": {"phase": 4, "attenuator": list(range(5, 13))},
        }
        for bridge in ("ftdi", "spidev", "serprog")
    },
    **{
        f"selects by {bridge}": {
            "driver": "adar1000",
            "chips": [0, 0],
            "bridge": bridge,
            "selects": lines,
        }
        for bridge, lines in (("bus_pirate", [0, 1]), ("serprog", [2, 0]), ("spidev", [17, 27]))
    },
    "phaser": {"driver": "phaser"},
    "iio tx": {"driver": "adar1000_iio", "chips": ["a", "b"], "mode": "tx"},
    "serprog": {"bridge": "serprog", "words": {"attenuator": "!D0 !D1 !D2 !D3 !D4 1"}},
    "bus": {
        "order": "bus",
        "words": dict.fromkeys(["phase", "attenuator"], "A3 A2 A1 A0 D4 D3 D2 D1 D0"),
        "addresses": {"phase": list(range(8)), "attenuator": list(range(8, 16))},
    },
    "adar1000 rx": {"driver": "adar1000", "chips": [1, 0], "channel_map": [6, 7, 4, 5, 2, 3, 0, 1]},
    "adar1000 tx": {"driver": "adar1000", "chips": [2, 3], "mode": "tx", "bridge": "serprog"},
    "text": TEXT
    | {"commands": ["S {channel} {phase:02X} {attenuator_db:.2f}", "GO"], "first_channel": 1},
    "text lists": TEXT | {"commands": ["P {phase_deg};A {attenuator}"], "resource": "unused"},
}
POWER = {
    "driver": "power",
    "read": "READ?",
    "tune": ["F {frequency_mhz}"],
    "rf_on": ["ON"],
    "rf_off": ["OFF"],
}
RECEIVERS = {
    **{
        each: {"family": each}
        for each in ("pna", "ena", "rohde_schwarz", "copper_mountain", "fieldfox")
    },
    **{f"hp {each}": {"driver": "hp_vna", "model": each} for each in ("8753", "8720", "8510")},
    "S12 on channel 3": {"family": "rohde_schwarz", "parameter": "S12", "channel": 3},
    "nanovna_v2": {"driver": "nanovna_v2", "point_s": 0.001},
    "nanovna": {"driver": "nanovna", "max_hz": 4e9, "point_s": 0.001},
    "power": POWER,
    "power in watts": POWER | {"unit": "W", "reply": "P={power} W", "port": "unused"},
}
POSITIONERS = {
    "rotctld": {},
    "grbl": {"driver": "grbl", "home": True, "axis": "Y"},
    "2090": {"driver": "ets_lindgren"},
    "emcontrol": {"driver": "ets_lindgren", "model": "emcontrol", "prefix": "1A:"},
    "2005": {"driver": "ets_lindgren", "model": "2005", "port": "unused"},
}


def built(name, link, banks=None, axes=(), **keys):
    """A driver on `link`. `banks` maps each control to a Bank's arguments."""
    driver = find_driver(name, "positioner" if axes else "")
    context = Context(
        {kind: Bank(*each) for kind, each in (banks or {}).items()}, SimulatedClock(), axes
    )
    return driver.build(driver.settings(driver=name, **keys), link, context)


def world_of(transmission):
    return World(Context(clock=SimulatedClock()), {}, None, transmission, 3e9)


class Transcript:
    """Expects exactly these writes, and gives each its reply."""

    def __init__(self, *exchanges):
        self.left = list(exchanges)
        self.link = DirectLink(self)

    def session(self):
        return self._answer

    def _answer(self, data):
        if not data:
            return b""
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
