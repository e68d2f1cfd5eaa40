"""A bench file's instruments → links to them, real or emulated."""

from contextlib import ExitStack

from beamctl.config.bench import Bench
from beamctl.errors import InputError
from beamctl.simulation.bench import SimulatedBench, Wiring
from beamctl_drivers.clock import REAL_CLOCK
from beamctl_drivers.links.serial_port import SerialLink
from beamctl_drivers.links.tcp import TcpLink
from beamctl_drivers.links.visa import VisaLink


def wire(bench: Bench, stack: ExitStack) -> Wiring:
    """Real and simulated instruments never mix."""
    keys = bench._keys
    beamformer, receiver, positioner = keys.beamformer, keys.receiver, keys.positioner
    if bench.simulated:
        return SimulatedBench(bench).wire(stack)
    if not (beamformer and receiver and positioner):
        raise InputError(
            f"{bench._source}: a real bench needs [beamformer], [receiver] and [positioner]; "
            "add the missing table, or remove all three to simulate"
        )
    for kind, control in bench._array.controls.items():
        if control.continuous:
            raise InputError(f"{bench._source}: a real {kind} control needs `bits` or `states`")
    return Wiring(
        (beamformer, SerialLink(beamformer.port, beamformer.baud)),
        (receiver, VisaLink(receiver.resource, receiver.visa_library)),
        (positioner, TcpLink(positioner.host, positioner.port)),
        REAL_CLOCK,
    )
