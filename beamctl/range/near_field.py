"""A planar scan of the near field, carried to the far field.

With no knowledge of the array, the scan is resolved into plane waves, which needs a sample every
half wavelength. Where the elements' places are known, sources there are fitted to it instead.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from beamctl.errors import InputError
from beamctl.model.array_factor import phasors
from beamctl.model.directions import frame_at, in_front, units_across
from beamctl.model.elements import sources
from beamctl.model.elements.element import Element
from beamctl.model.findings import Finding
from beamctl.model.units import SPEED_OF_LIGHT, Bools, Complexes, Document, Floats, Ints, to_db
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts.scanner import SCANNER
from beamctl.range.response import port_pickups, rays

LEAST_SIDE = 5
_MOST_FITTED_TERMS = 12_000_000
# In wavelengths. Labs round half a wavelength up a little, which aliases only at the horizon.
_NYQUIST, _COARSEST_FITTED = 0.51, 1.0
# Fitted sources carry the field on past the scan's edge, and so bear a higher level there.
_TRUNCATED_DB = {"plane_waves": -30.0, "sources": -15.0}
_POOR_FIT_DB = -20.0
# In wavelengths.
_BESIDE_A_LINE = 0.3
# The aperture ends where the field there has fallen this far.
_APERTURE_DB = -12.0
_MOST_PIXELS, _SAMPLES_PER_LOBE = 257, 8

# From directions [direction, 3] to the far field there, as [direction, (v, h)].
_Radiation = Callable[[Floats], Complexes]


@dataclass(frozen=True, eq=False)
class PlanarScan:
    """`fields` [point, (v, h)] were read at `points_m` (x, y), `distance_m` from the array.

    Only the `ports` that were measured are not zero. `probe` is the probe's pattern, if known.
    The rows of `turn` are the scan's own x, y and z in the array's frame.
    """

    points_m: Floats
    fields: Complexes
    ports: tuple[int, ...]
    distance_m: float
    frequency_hz: float
    probe: Element | None = None
    turn: Floats = field(default_factory=lambda: np.eye(3))

    def on(self, geometry: RangeGeometry) -> "PlanarScan":
        """The same scan, with the array where it lies under that range's scanner."""
        [(x, y, _)] = geometry.in_mount_frame(np.zeros((1, 2))).tolist()
        return replace(self, points_m=self.points_m - (x, y), turn=geometry.turn)

    def places(self, positions_m: Floats) -> Floats:
        """The elements' positions along the scan's own x and y."""
        return np.asarray(positions_m @ self.turn[:2, :2].T)

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT / self.frequency_hz

    @cached_property
    def lattice(self) -> tuple[tuple[Floats, Ints], tuple[Floats, Ints]]:
        """The columns' x and each point's column; and the same for rows."""
        return _lines(self.points_m[:, 0]), _lines(self.points_m[:, 1])

    @property
    def steps_m(self) -> Floats:
        return np.array([np.diff(places).max() for places, _ in self.lattice])

    def table(self) -> Complexes:
        """The fields as [column, row, port]: the mean of any repeats, and NaN in any gap."""
        (xs, column), (ys, row) = self.lattice
        sums, counts = np.zeros((len(xs), len(ys), 2), complex), np.zeros((len(xs), len(ys), 1))
        np.add.at(sums, (column, row), self.fields)
        np.add.at(counts, (column, row), 1)
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)


@dataclass(frozen=True, eq=False)
class Aperture:
    """The field in the array's own plane, as [x, y, (v, h)]."""

    x_m: Floats
    y_m: Floats
    fields: Complexes

    @property
    def magnitudes(self) -> Floats:
        return np.asarray(np.linalg.norm(self.fields, axis=-1))

    def bounds_m(self) -> Floats:
        """Where it radiates from, as [(least, most), (x, y)]."""
        x, y = np.nonzero(self.magnitudes >= self.magnitudes.max() * 10 ** (_APERTURE_DB / 20))
        return np.array([[self.x_m[pick(x)], self.y_m[pick(y)]] for pick in (np.min, np.max)])


@dataclass(frozen=True, eq=False)
class FarField:
    """What a scan shows. Its methods take directions in the array's frame, and the rest is in the
    scan's own.

    `bounds_m` are the antenna's, as [(least, most), (x, y)], and `places_m` its elements' if known.
    `misfit_db` is how much of the scan the fitted sources leave unexplained.
    """

    scan: PlanarScan
    method: Literal["plane_waves", "sources"]
    radiation: _Radiation
    aperture: Aperture
    bounds_m: Floats
    places_m: Floats | None
    misfit_db: float | None
    findings: tuple[Finding, ...] = ()

    def at(self, directions: Floats) -> Complexes:
        """The field as [direction, (v, h)], on a scale of its own."""
        scanned = directions @ self.scan.turn.T
        turn = units_across(directions) @ (units_across(scanned) @ self.scan.turn).mT
        return np.asarray(np.einsum("nqp,np->nq", turn, self.radiation(scanned)))

    def is_valid(self, directions: Floats) -> Bools:
        """Whether rays from all of the antenna cross the scan, and no alias falls there."""
        (low, high), directions = self._slopes, directions @ self.scan.turn.T
        sines, cosines = directions[:, :2], directions[:, 2:]
        inside = (sines >= low * cosines) & (sines <= high * cosines) & (cosines > 0)
        return np.asarray((inside & (np.abs(sines) <= self._alias_sines)).all(axis=1))

    def valid_raster(self) -> Floats:
        """The directions in which it holds, in even steps of azimuth and elevation."""
        across = float(np.ptp(self.bounds_m, axis=0).max()) / self.scan.wavelength_m
        step = float(np.clip(np.degrees(1 / max(across, 1) / _SAMPLES_PER_LOBE), 0.5, 2.5))
        angles = np.arange(-(90 // step), 90 // step + 1) * step
        directions = frame_at(angles, angles[:, None])[0].reshape(-1, 3)
        return directions[self.is_valid(directions)]

    @property
    def valid_deg(self) -> tuple[float, float]:
        """How far from boresight it holds on both sides: in azimuth, and in elevation."""
        low, high = self._slopes
        # How much of a step along the array's x, and its y, lies along each axis of the scan.
        shares = np.maximum(np.abs(self.scan.places(np.eye(2))), 1e-12)
        crossing = np.arctan(np.minimum(-low, high) / shares)
        unaliased = np.arcsin(np.minimum(self._alias_sines / shares, 1))
        angles = np.minimum(crossing, unaliased).min(axis=1)
        azimuth, elevation = np.degrees(np.maximum(angles, 0)).tolist()
        return azimuth, elevation

    def to_dict(self) -> Document:
        azimuth, elevation = self.valid_deg
        return {
            "method": self.method,
            "frequency_hz": self.scan.frequency_hz,
            "distance_m": self.scan.distance_m,
            "points": len(self.scan.points_m),
            "step_wavelengths": (self.scan.steps_m / self.scan.wavelength_m).tolist(),
            "aperture_m": np.ptp(self.bounds_m, axis=0).tolist(),
            "valid_azimuth_deg": azimuth,
            "valid_elevation_deg": elevation,
            "misfit_db": self.misfit_db,
        }

    @property
    def _slopes(self) -> Floats:
        points = self.scan.points_m
        edges = np.array([points.min(axis=0), points.max(axis=0)])
        return np.asarray((edges - self.bounds_m) / self.scan.distance_m)

    @property
    def _alias_sines(self) -> Floats:
        if self.method == "sources":
            return np.ones(2)
        return np.asarray(np.clip(self.scan.wavelength_m / self.scan.steps_m - 1, 0, 1))


def transform(
    scan: PlanarScan, places_m: Floats | None = None, size_m: tuple[float, float] | None = None
) -> FarField:
    """The far field of a scan. `places_m` are the elements'; or else `size_m` is the antenna's."""
    _check(scan)
    places_m = None if places_m is None else scan.places(places_m)
    method: Literal["plane_waves", "sources"] = "plane_waves"
    findings, misfit_db, is_reversed = [], None, _converges(scan)
    radiation = _plane_waves(scan)
    if places_m is not None and _can_fit(scan, sources_m := _source_places(scan, places_m)):
        fitted, misfit_db, reversed_db = _fitted_sources(scan, sources_m)
        is_reversed = reversed_db < misfit_db - 6
        is_poor = misfit_db > _POOR_FIT_DB
        if not is_poor or scan.steps_m.max() > _NYQUIST * scan.wavelength_m:
            method, radiation = "sources", fitted
        if is_poor and not is_reversed:
            message = (
                f"sources at the bench's elements explain the scan only to {misfit_db:.0f} dB; "
                "check the distance, the frequency, and where the array's centre lies"
                + ". Plane waves were used instead"
                * (method != "sources")
            )
            findings.append(Finding("poor_fit", message, fails=method == "sources"))
    if is_reversed:
        message = (
            "the phase seems to rise with distance, and beamctl takes it to fall, so the far field "
            "is mirrored and out of focus; give --conjugate, or check the receiver's cables"
        )
        findings.append(Finding("reversed_phase_sign", message, fails=True))
    aperture = _aperture(scan, radiation, method == "sources")
    if places_m is not None:
        margin = scan.wavelength_m / 4
        bounds = np.array([places_m.min(axis=0) - margin, places_m.max(axis=0) + margin])
    else:
        bounds = aperture.bounds_m()
        if size_m is not None:
            bounds = bounds.mean(axis=0) + np.outer([-0.5, 0.5], size_m)
    far = FarField(scan, method, radiation, aperture, bounds, places_m, misfit_db)
    return replace(far, findings=(*findings, *_of_sampling(far), *_of_truncation(far)))


def too_coarse_to_fit(step_wavelengths: float, points: int, elements: int) -> str | None:
    """Says so, if a scan is too coarse even for fitting sources."""
    is_enough = step_wavelengths <= _COARSEST_FITTED and points >= 2 * elements
    if step_wavelengths <= _NYQUIST or is_enough:
        return None
    return (
        f"{points} points, {step_wavelengths:.2f} wavelengths apart, are too few to fix the "
        f"sources of {elements} elements; scan {2 * elements} or more, at most 0.8 wavelengths "
        "apart"
    )


def _check(scan: PlanarScan) -> None:
    (xs, _), (ys, _) = scan.lattice
    if min(len(xs), len(ys)) < LEAST_SIDE or len(xs) * len(ys) > 2 * len(scan.points_m):
        raise InputError(
            f"its {len(scan.points_m)} points lie on {len(xs)} columns and {len(ys)} rows; a scan "
            f"must fill a grid of {LEAST_SIDE} × {LEAST_SIDE} or more"
        )
    if not np.ptp(np.abs(scan.fields).sum(axis=1)):
        raise InputError("its readings never change; was the receiver connected?")
    if not 0.01 < (step := scan.steps_m.max() / scan.wavelength_m) < 10:
        raise InputError(
            f"its points are {step:.3g} wavelengths apart, where about 0.5 is usual; check the "
            "unit of x and y, and the frequency"
        )


def _lines(coordinates: Floats) -> tuple[Floats, Ints]:
    """Groups coordinates that differ only by a scanner's jitter: their means, and each one's."""
    order = np.argsort(coordinates, kind="stable")
    gaps = np.diff(coordinates[order])
    usual = np.median(gaps[gaps >= gaps.max() / 8]) if gaps.size else 0.0
    index = np.empty(len(order), int)
    index[order] = np.concatenate([[0], np.cumsum(gaps > usual / 4)])
    return np.bincount(index, coordinates) / np.bincount(index), index


def _pickups(scan: PlanarScan, sights: Floats) -> Floats:
    """The probe faces the array, with `v` along y and `h` along x."""
    poses = RangeGeometry().poses((), np.zeros((len(sights), 0)))
    return port_pickups(scan.probe, poses, sights, scan.frequency_hz)


def _plane_waves(scan: PlanarScan) -> _Radiation:
    """Each port's spectrum is S = Σ reading · exp(+j2π(xu + yv)) · area, and S·w = pickup · F."""
    (xs, column), (ys, row) = scan.lattice
    cell = column * len(ys) + row
    areas = np.gradient(xs)[column] * np.gradient(ys)[row] / np.bincount(cell)[cell]
    strengths = np.ascontiguousarray((scan.fields * (areas / scan.wavelength_m**2)[:, None]).T)
    x, y = np.ascontiguousarray(2 * np.pi * scan.points_m.T / scan.wavelength_m)

    def far_field(directions: Floats) -> Complexes:
        import finufft

        u, v, w = np.ascontiguousarray(directions.T)
        spectra = finufft.nufft2d3(x, y, strengths, u, v, eps=1e-7, isign=1, nthreads=1).T
        spectra *= (np.maximum(w, 0) * phasors(w * scan.distance_m / scan.wavelength_m))[:, None]
        # A 2 × 2 system in each direction, which has no answer where the probe is blind.
        picked = _pickups(scan, directions[:, None])[:, :, 0]
        (a, b), (c, d) = np.einsum("npk,nqk->pqn", picked, units_across(directions))
        determinant = a * d - b * c
        inverse = np.array([[d, -b], [-c, a]]) * determinant / (determinant**2 + 1e-12)
        return np.asarray(np.einsum("pqn,nq->np", inverse, spectra))

    return far_field


def _source_places(scan: PlanarScan, places_m: Floats) -> Floats:
    """A line of sources could not shape the pattern across itself, so it gets a row either side."""
    _, sizes, (_, across) = np.linalg.svd(places_m.T @ (places_m - places_m.mean(axis=0)))
    if sizes[1] > 1e-9 * sizes[0]:
        return places_m
    step = _BESIDE_A_LINE * scan.wavelength_m * across
    return np.vstack([places_m - step, places_m, places_m + step])


def _can_fit(scan: PlanarScan, places_m: Floats) -> bool:
    readings = len(scan.points_m) * len(scan.ports)
    return readings * len(places_m) * sources.PER_ELEMENT <= _MOST_FITTED_TERMS


def _fitted_sources(scan: PlanarScan, places_m: Floats) -> tuple[_Radiation, float, float]:
    """The fit, and its misfit in dB; and the misfit that the other sign of phase would leave."""
    places, ports = places_m / scan.wavelength_m, list(scan.ports)
    geometry = RangeGeometry(SCANNER, distance_m=scan.distance_m)
    poses = geometry.poses(SCANNER.axes, 1000 * scan.points_m)
    sights, waves = rays(geometry, poses, places_m, scan.frequency_hz)
    shapes = sources.shapes(sights[:, None], _pickups(scan, sights)[:, ports])
    design = (shapes * waves[:, None, :, None]).reshape(len(poses) * len(ports), -1)
    readings = scan.fields[:, ports].reshape(-1, 1)
    both = np.hstack([readings, readings.conj()])
    strengths = sources.ridge_fit(design, both)
    misfits = np.linalg.norm(design @ strengths - both, axis=0) / np.linalg.norm(readings)
    # The forward model counts from a wave that has gone the range's distance.
    height = scan.distance_m / scan.wavelength_m
    own = strengths[:, 0].reshape(len(places), -1) * height * np.exp(2j * np.pi * height)

    def far_field(directions: Floats) -> Complexes:
        blocks = np.array_split(directions, len(directions) * len(places) // 2**20 + 1)
        sums = np.concatenate([phasors(block[:, :2] @ places.T) @ own for block in blocks])
        shapes = sources.shapes(directions[:, None], units_across(directions))
        # The plane waves' sum has this factor of its own.
        return np.asarray(-1j * np.einsum("nps,ns->np", shapes, sums))

    return far_field, float(to_db(misfits[0])), float(to_db(misfits[1]))


def _aperture(scan: PlanarScan, radiation: _Radiation, is_fitted: bool) -> Aperture:
    """Sums the plane waves that are not too slanting, back at the array's plane."""
    low, high = scan.points_m.min(axis=0), scan.points_m.max(axis=0)
    spans = (high - low) / scan.wavelength_m
    reach = (
        np.full(2, 0.97) if is_fitted else np.minimum(scan.wavelength_m / scan.steps_m / 2, 0.97)
    )
    u, v = (
        np.linspace(-most, most, 2 * int(1.2 * most * span + 8) + 1)
        for most, span in zip(reach, spans, strict=True)
    )
    points = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1)
    visible = np.linalg.norm(points, axis=-1) <= 0.97
    directions = in_front(points[visible])
    spectrum = np.zeros((2, *visible.shape), complex)
    across = np.einsum("np,npc->cn", radiation(directions), units_across(directions))
    spectrum[:, visible] = across[[1, 0]] / directions[:, 2]
    x, y = (
        np.linspace(a, b, int(min(8 * span + 1, _MOST_PIXELS)))
        for a, b, span in zip(low, high, spans + 4, strict=True)
    )
    along_x, along_y = (phasors(-np.outer(*pair) / scan.wavelength_m) for pair in ((x, u), (v, y)))
    return Aperture(x, y, np.moveaxis(along_x @ spectrum @ along_y, 0, -1))


def _converges(scan: PlanarScan) -> bool:
    """Whether the waves at the scan's outskirts run inwards, as no antenna's do."""
    table = np.nan_to_num(scan.table())
    power = (np.abs(table) ** 2).sum(axis=-1)
    outward = total = 0.0
    for axis, (places, _) in enumerate(scan.lattice):
        if scan.steps_m[axis] > 0.6 * scan.wavelength_m:
            continue
        own, profile = np.moveaxis(table, axis, 0), power.sum(axis=1 - axis)
        offsets = (places[1:] + places[:-1]) / 2 - places @ profile / profile.sum()
        lags = (own[:-1] * own[1:].conj()).sum(axis=-1)
        votes = offsets[:, None] ** 2 * lags / np.maximum(np.abs(lags), 1e-300) ** 0.5
        outward += float(np.sign(offsets) @ votes.imag.sum(axis=1))
        total += float(np.abs(votes).sum())
    return outward < -0.1 * total


def _of_sampling(far: FarField) -> list[Finding]:
    scan, findings = far.scan, []
    step, half_mm = float(scan.steps_m.max() / scan.wavelength_m), 500 * scan.wavelength_m
    apart = f"the points are {step:.2f} wavelengths apart"
    if far.method == "plane_waves" and step > _NYQUIST:
        clear_deg = np.degrees(np.arcsin(max(1 / step - 1, 0)))
        message = (
            f"{apart}, so the far field is aliased beyond {clear_deg:.0f}°; scan in steps of "
            f"{half_mm:.3g} mm or less" + ", or give the bench" * (far.places_m is None)
        )
        findings.append(Finding("undersampled", message, fails=step >= 1))
    elif far.places_m is not None and (
        scant := too_coarse_to_fit(step, len(scan.points_m), len(far.places_m))
    ):
        findings.append(Finding("undersampled", scant, fails=True))
    if missing := int(np.isnan(scan.table()[..., 0]).sum()):
        message = f"{missing} points of the grid have no reading; scan them"
        findings.append(Finding("gap", message, fails=far.method == "plane_waves"))
    return findings


def _of_truncation(far: FarField) -> list[Finding]:
    levels = np.linalg.norm(np.nan_to_num(far.scan.table()), axis=-1)
    edge_db = float(to_db(max(levels[[0, -1]].max(), levels[:, [0, -1]].max()) / levels.max()))
    if edge_db < _TRUNCATED_DB[far.method]:
        return []
    message = (
        f"the field at the scan's edge is only {-edge_db:.0f} dB under its peak, so low sidelobes "
        "and wide angles carry a ripple; scan a larger area, or nearer"
    )
    return [Finding("truncated", message, fails=edge_db > -6)]
