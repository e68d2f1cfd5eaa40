"""A run's stops: a cut, several cuts, a raster or a planar scan, in an order that is quick."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from beamctl.errors import InputError
from beamctl.lab.mount import can_reach, reading_for
from beamctl.lab.requests import MeasureRequest
from beamctl.lab.station import Station
from beamctl.measurement.coverage import null_angles_deg
from beamctl.measurement.evaluation import stated_goal
from beamctl.model.directions import frame_at, in_front
from beamctl.model.pattern import Line
from beamctl.model.planned_beam import PlannedBeam
from beamctl.model.units import (
    SPEED_OF_LIGHT,
    Bools,
    Floats,
    asin_deg,
    direction_cosines,
    format_hz,
    wrap_deg,
)
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import Axis
from beamctl.range.near_field import LEAST_SIDE

MAX_STOPS = 300_000
_USUAL_ANGLES_DEG = np.arange(-90.0, 91)
# Unless it is told otherwise, a scan reaches far enough for this angle.
_SCANNED_DEG = 60.0
_MOST_SHIFT_DEG = 15.0


@dataclass(frozen=True, eq=False)
class Route:
    """`stops` [stop, axis] lie in the plane at `plane_deg`, along `lines`, or over an area."""

    axes: tuple[Axis, ...]
    stops: Floats
    plane_deg: float | None = None
    lines: tuple[Line, ...] = ()


def route_of(station: Station, request: MeasureRequest, beams: Sequence[PlannedBeam]) -> Route:
    """The stops that were asked for; or else the usual ones, with one at each null of `beams`."""
    axes = station.geometry.mount.axes
    _check_options(request, axes)
    if station.geometry.mount.is_planar:
        route = raster(station, *_scanned(station, request))
    elif request.principal:
        route = _principal_cuts(station, request, beams)
    elif request.planes_deg:
        route = _plane_cuts(station, request, request.planes_deg, beams)
    elif others := request.elevations_deg or request.rolls_deg:
        route = _over_two_axes(station, request.angles_deg or _USUAL_ANGLES_DEG.tolist(), others)
        route = _trued(station, route)
    else:
        phi = station.geometry.cut_phi_deg
        angles = np.array(_angles_in_plane(station, request, phi, beams))
        route = Route(axes, np.pad(angles[:, None], ((0, 0), (0, len(axes) - 1))), phi)
        route = _trued(station, route)
    route = with_both_rolls(station, route)
    for axis, values in zip(route.axes, route.stops.T, strict=True):
        # The outermost first, since those are what the user must change.
        for value in sorted(set(values.tolist()), key=abs, reverse=True):
            reading_for(station.axes[axis], value)
    return route


def _trued(station: Station, route: Route) -> Route:
    """Moves each stop to where the array faces as it would on a mount with no tilt or play.

    A stop stays as it is if that lies beyond a limit, or if it is part of a map and would have to
    swing round a pole of the mount. Either way, its reading is given its true direction.
    """
    geometry = station.geometry
    if geometry.is_true:
        return route
    perfect = replace(geometry, tilt_deg=(0.0, 0.0, 0.0), play=())
    wanted = geometry.stops_towards(perfect.poses(route.axes, route.stops).directions)
    shifts = wrap_deg(geometry.mount.smoothed(wanted) - route.stops)
    moved = (route.stops + shifts).round(4) + 0.0
    can_move = reachable(station, moved)
    if route.plane_deg is None:
        can_move &= np.abs(shifts).max(axis=1) < _MOST_SHIFT_DEG
    return replace(route, stops=np.where(can_move[:, None], moved, route.stops))


def with_both_rolls(station: Station, route: Route) -> Route:
    """A probe that rolls makes the pass once, and then retraces it a quarter turn round."""
    if "probe" not in station.axes:
        return route
    rolls = np.repeat([0.0, 90.0], len(route.stops))
    stops = np.column_stack([np.vstack([route.stops, route.stops[::-1]]), rolls])
    return replace(route, axes=(*route.axes, "probe"), stops=stops)


def raster(station: Station, firsts: Sequence[float], seconds: Sequence[float]) -> Route:
    """To and fro along whichever axis is quicker, from the nearest corner.

    Where the mount has play, it may be quicker to take every row the same way.
    """
    axes, values = station.geometry.mount.axes, (np.unique(firsts), np.unique(seconds))
    if len(values[0]) * len(values[1]) > MAX_STOPS:
        raise InputError(f"the run is over the limit of {MAX_STOPS} stops; take larger steps")
    grid = np.stack(np.meshgrid(*values, indexing="ij"), axis=-1)

    def orders() -> Iterator[Floats]:
        for rows, down, along in itertools.product((grid.swapaxes(0, 1), grid), (1, -1), (1, -1)):
            turned = rows[::down, ::along].copy()
            turned[1::2] = turned[1::2, ::-1]
            yield turned.reshape(-1, 2)
            if station.run_ups:
                yield rows[::down, ::along].reshape(-1, 2)

    return Route(axes, min(orders(), key=lambda stops: _time_s(station, axes, stops)))


def shortest_tour(station: Station, stops: Floats) -> Floats:
    """Scattered stops in a quick order that keeps the first one first.

    Each goes to its nearest, and then any stretch is reversed that would be quicker so.
    """
    speeds = [station.axes[axis].axis.speed_per_s for axis in station.geometry.mount.axes]
    times = (np.abs(stops[:, None] - stops) / speeds).max(axis=-1)
    order, left = [0], set(range(1, len(stops)))
    while left:
        order.append(min(left, key=times[order[-1]].__getitem__))
        left.remove(order[-1])
    # The tour may end anywhere, which is as if it went on to a stop that is next to all.
    tour, times = np.array([*order, len(stops)]), np.pad(times, (0, 1))
    while True:
        legs = times[tour[:-1], tour[1:]]
        gains = (
            legs[:, None]
            + legs
            - times[tour[:-1, None], tour[:-1]]
            - times[tour[1:, None], tour[1:]]
        )
        first, last = np.unravel_index(np.triu(gains, 2).argmax(), gains.shape)
        if gains[first, last] < 1e-9 or last < first + 2:
            return np.asarray(stops[tour[:-1]])
        tour[first + 1 : last + 1] = tour[first + 1 : last + 1][::-1]


def _time_s(
    station: Station, axes: Sequence[Axis], stops: Floats, start: Floats | None = None
) -> float:
    if start is None:
        start = np.array([station.position.get(axis, 0.0) for axis in axes])
    return round(station.pace.moving_s(axes, np.vstack([start, stops])), 6)


def _check_options(request: MeasureRequest, axes: Sequence[Axis]) -> None:
    given = request.given("angles_deg", "elevations_deg", "rolls_deg", "planes_deg", "x_mm", "y_mm")
    if "azimuth" not in axes:
        options, keys = "--x-mm and --y-mm", ["x_mm", "y_mm"]
    elif len(axes) == 1:
        options, keys = "--angles", ["angles_deg"]
    else:
        options = f"--angles, --{axes[1]}s, --planes or --principal"
        keys = ["angles_deg", f"{axes[1]}s_deg", "planes_deg", "principal"]
        if request.principal:
            keys.append("elevations_deg")
    for key in [*given, *["principal"] * request.principal]:
        if key not in keys:
            raise InputError(
                f"{key}: this bench moves in {' and '.join(axes)}; use {options}, or set `mount` "
                "in [positioner]"
            )


def _angles_in_plane(
    station: Station, request: MeasureRequest, phi_deg: float, beams: Sequence[PlannedBeam]
) -> list[float]:
    if request.angles_deg:
        return list(request.angles_deg)
    if (fixed := station.bench.instruments.fixed_probe) is not None:
        return [fixed.probe_deg]
    array = station.model.array
    nulls = [zone for beam in beams for zone in stated_goal(beam, array)[0].nulls]
    at_nulls = null_angles_deg(nulls, array.positions_wavelengths, phi_deg)
    return sorted({*_USUAL_ANGLES_DEG.tolist(), *at_nulls})


def _over_two_axes(station: Station, angles: Sequence[float], others: Sequence[float]) -> Route:
    """A raster; or, where one axis has a single value, a cut along the other."""
    route, geometry = raster(station, angles, others), station.geometry
    counts = [len(set(each)) for each in (angles, others)]
    if min(counts) > 1:
        return route
    moving = int(counts[1] > 1)
    if (phi := _plane_swept(geometry, route.stops[0], moving)) is not None:
        return replace(route, plane_deg=geometry.cut_phi_deg + phi)
    name = f"cut at {route.axes[1 - moving]} {route.stops[0, 1 - moving]:g}°"
    return replace(route, lines=(Line(name, np.arange(len(route.stops)), route.stops[:, moving]),))


def _plane_swept(geometry: RangeGeometry, stop: Floats, moving: int) -> float | None:
    """The φ, in the mount's frame, of the cut through boresight that one axis makes from a stop."""
    stops = np.tile(stop, (2, 1))
    stops[:, moving] = 0, 45
    (start_u, start_v, start_w), (u, v, _) = geometry.mount.frames(stops).directions
    if np.hypot(start_u, start_v) > 1e-9 or start_w < 0 or np.hypot(u, v) < 1e-9:
        return None
    # Of the names that this plane has, it takes that nearest the other axis's own value.
    other = float(stop[1 - moving])
    return round(other + float(wrap_deg(np.degrees(np.arctan2(v, u)) - other)), 9)


def _plane_cuts(
    station: Station,
    request: MeasureRequest,
    planes_deg: Sequence[float],
    beams: Sequence[PlannedBeam],
) -> Route:
    cuts = []
    for phi in dict.fromkeys(planes_deg):
        angles = np.unique(_angles_in_plane(station, request, phi, beams))
        cuts.append((f"φ = {phi:g}° cut", angles, np.column_stack(direction_cosines(angles, phi))))
    route = _along(station, cuts, not request.angles_deg)
    return route if len(cuts) > 1 else replace(route, plane_deg=planes_deg[0], lines=())


def _principal_cuts(
    station: Station, request: MeasureRequest, beams: Sequence[PlannedBeam]
) -> Route:
    """Along the beam's own v, and along its own u, which is where a lattice puts its sidelobes."""
    aims = np.array([beam.aim.direction for beam in beams]).reshape(-1, 2)
    if len(np.unique(aims.round(3), axis=0)) > 1:
        raise InputError(
            "principal: the beams point different ways, so their cuts differ; measure each in a "
            "run of its own, or a raster"
        )
    if not beams:
        return raster(station, [0.0], [0.0])
    u, v = aims[0].tolist()
    across = np.unique(request.angles_deg or _USUAL_ANGLES_DEG)
    upward = np.unique(request.elevations_deg or across)
    cuts = [
        ("azimuth cut", across, frame_at(across, asin_deg(v))[0]),
        ("elevation cut", upward, frame_at(upward, asin_deg(u))[0][:, [1, 0, 2]]),
    ]
    route, array = _along(station, cuts, not request.angles_deg), station.model.array
    nulls = [zone for beam in beams for zone in stated_goal(beam, array)[0].nulls]
    points = np.vstack(
        [np.zeros((0, 2)), *(own.outline(array.positions_wavelengths, 4) for own in nulls)]
    )
    at_nulls = station.geometry.stops_towards(in_front(np.unique(points, axis=0)))
    return replace(route, stops=np.vstack([route.stops, at_nulls[reachable(station, at_nulls)]]))


def _along(station: Station, cuts: Sequence[tuple[str, Floats, Floats]], are_usual: bool) -> Route:
    """Follows each cut, given as its name, angles and directions, from whichever end is nearer.

    The usual angles go only as far as the axes can.
    """
    axes, lines = station.geometry.mount.axes, []
    stops = np.zeros((0, 2))
    for name, angles, directions in cuts:
        own = station.geometry.mount.smoothed(station.geometry.stops_towards(directions))
        own = own.round(4) + 0.0
        if are_usual and (can := reachable(station, own)).any():
            own, angles = own[can], angles[can]
        start = stops[-1] if len(stops) else None
        way = (
            1
            if _time_s(station, axes, own[:1], start) <= _time_s(station, axes, own[-1:], start)
            else -1
        )
        lines.append(Line(name, len(stops) + np.arange(len(own)), angles[::way]))
        stops = np.vstack([stops, own[::way]])
    return Route(axes, stops, None, tuple(lines))


def reachable(station: Station, stops: Floats) -> Bools:
    """Which rows of the mount's own axes lie within their limits."""
    mounts = [station.axes[axis] for axis in station.geometry.mount.axes]
    return np.array([all(map(can_reach, mounts, stop)) for stop in stops.tolist()], bool)


def _scanned(station: Station, request: MeasureRequest) -> list[Sequence[float]]:
    """The x and the y of a planar scan. The usual ones are half a wavelength apart."""
    geometry, bench = station.geometry, station.bench
    if not station.receiver.device.has_phase:
        raise InputError("a planar scan needs phase, and this receiver reads only power")
    hertz = max(request.frequencies_hz or bench.frequencies_hz)
    # Half a wavelength, in whole tenths of a millimetre.
    step = np.floor(5000 * SPEED_OF_LIGHT / hertz) / 10
    if not step and not (request.x_mm and request.y_mm):
        raise InputError(
            f"frequencies_hz: at {format_hz(hertz)}, half a wavelength is under 0.1 mm; check the "
            "unit, or give --x-mm and --y-mm"
        )
    margin_m = geometry.height_m * np.tan(np.radians(_SCANNED_DEG))
    places = geometry.in_mount_frame(bench.array.positions_m)
    chosen: list[Sequence[float]] = []
    for axis, given, own in zip(
        geometry.mount.axes, (request.x_mm, request.y_mm), places.T, strict=False
    ):
        chosen.append(given or _steps_over(station, axis, own, margin_m, step))
        if not given and len(chosen[-1]) < LEAST_SIDE:
            raise InputError(
                f"positioner.{axis}: its limits leave no room for a scan about the array; set "
                "`centre_mm` to what it reads over the array's centre"
            )
    return chosen


def _steps_over(
    station: Station, axis: Axis, places_m: Floats, margin_m: float, step_mm: float
) -> list[float]:
    """Even steps that reach a margin beyond some places, as far as the axis can."""
    first, last = 1000 * np.array([places_m.min() - margin_m, places_m.max() + margin_m]) / step_mm
    if last - first > MAX_STOPS:
        raise InputError(f"the run is over the limit of {MAX_STOPS} stops; give --x-mm and --y-mm")
    steps = (step_mm * np.arange(np.floor(first), np.ceil(last) + 1)).round(3).tolist()
    return [each for each in steps if can_reach(station.axes[axis], each)]
