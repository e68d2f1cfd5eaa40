"""A bench file's instruments → a station on links to them, real or emulated."""

import logging
from contextlib import ExitStack, closing

from beamctl.config.bench import LoadedBench
from beamctl.errors import InputError
from beamctl.lab.station import Station
from beamctl.simulation.bench import SimulatedBench
from beamctl_drivers import Link
from beamctl_drivers.clock import REAL_CLOCK, Clock
from beamctl_drivers.links.opening import link_for
from beamctl_drivers.links.traced import TRACE, TracedLink


def wire_station(bench: LoadedBench, stack: ExitStack) -> Station:
    """Not yet connected. Real and simulated instruments never mix."""
    clock: Clock = REAL_CLOCK
    if bench.simulated:
        simulation = SimulatedBench(bench)
        links, clock = simulation.links(stack), simulation.clock
    else:
        links = _real_links(bench)
    if TRACE.isEnabledFor(logging.DEBUG):
        links = {role: TracedLink(link, role) for role, link in links.items()}
    return stack.enter_context(closing(Station(bench, links, clock)))


def _real_links(bench: LoadedBench) -> dict[str, Link]:
    if bench.instruments.beamformer is None:
        raise InputError(
            f"{bench.source}: a real bench needs a [beamformer]; add one, or pass --simulate"
        )
    for kind, control in bench.array.controls.items():
        if control.continuous:
            raise InputError(f"{bench.source}: a real {kind} control needs `bits` or `states`")
    links = {}
    for role, choice in bench.instruments.chosen.items():
        try:
            links[role] = link_for(choice.settings)
        except ValueError as error:
            raise InputError(f"{bench.source}: {role}: {error}") from None
    return links
