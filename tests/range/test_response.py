"""The forward model and the mounts, against the simulator's own matrices and sums."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamctl.config.bench import read_bench
from beamctl.model.elements.fitted import from_format_2
from beamctl.range.geometry import RangeGeometry
from beamctl.range.mounts import MOUNTS
from beamctl.range.response import response
from beamctl.simulation.physics import Physics
from beamctl.simulation.room import Room
from support import bench, spherical_frame

ANGLE = st.floats(-70, 70)


@pytest.mark.parametrize("name", MOUNTS)
@given(first=ANGLE, second=ANGLE, roll=ANGLE, phi=st.floats(-180, 180), is_far=st.booleans())
def test_each_port_reads_what_the_simulator_sends_it(name, first, second, roll, phi, is_far):
    """The simulator's element is a current, so its Ludwig parts differ with direction.

    Each of the two parts alone is what the model says; together they must span what is read.
    """
    mount, origin = MOUNTS[name], (0.02, -0.01, 0.05)
    distance = None if is_far and not mount.is_planar else 0.9
    loaded = read_bench(bench([2, 2], element={"pattern": "cosine"}, simulation={"slant_deg": 25}))
    geometry = RangeGeometry(mount, phi, distance, origin)
    stop = dict(zip(mount.axes, (first, second), strict=False)) | {"probe": roll}
    positions = np.array([list(stop.values())])
    poses = geometry.pose(stop).with_probe_rolled(list(stop), positions)
    room = Room(name, phi, distance, origin)
    truth = Physics(loaded.array, loaded.keys.simulation, room)
    paths = tuple(room.paths(stop))
    whole = response(loaded.array, geometry, poses, 3e9)[0, 0]
    assert whole == pytest.approx(truth._arrivals_by(paths, (3e9,), None)[0], abs=1e-9)
    read = np.array([truth._arrivals_by(paths, (3e9,), port)[0] for port in "vh"])
    x, y = (response(loaded.array, geometry, poses, 3e9, (0, 1), unit)[0] for unit in np.eye(2))
    for element in range(4):
        parts = np.linalg.solve(np.column_stack([x[:, element], y[:, element]]), read[:, element])
        assert np.linalg.norm(parts) == pytest.approx(1)
        assert parts.imag == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("name", ["az_over_el", "el_over_az", "roll_over_az"])
@given(azimuth=ANGLE, elevation=ANGLE, phi=st.floats(-180, 180))
def test_a_mount_faces_the_direction_that_it_is_asked_to(name, azimuth, elevation, phi):
    geometry, wanted = RangeGeometry(MOUNTS[name], phi), spherical_frame([azimuth], [elevation])[0]
    stops = geometry.mount.smoothed(geometry.stops_towards(wanted))
    [path] = Room(name, phi).paths(dict(zip(geometry.mount.axes, stops[0], strict=True)))
    assert path.frame[:, 2] == pytest.approx(wanted[0], abs=1e-5)


def test_the_shapes_of_format_2_are_converted_exactly():
    rng = np.random.default_rng(0)
    u, v, w = spherical_frame(*rng.uniform(-89, 89, (2, 50)))[0].T
    off, cross, square = 1 - w, 2 * u * v, u * u - v * v
    fourths = [2 * cross * square, square**2 - cross**2]
    shapes = [1 + 0 * u, off, u, v, off**2, off**3, u * off, v * off]
    shapes += [each * off**power for power in range(3) for each in (cross, square)]
    shapes += [*fourths, *(each * off for each in fourths)]
    strengths = rng.normal(size=(1, 2, 18, 2)) @ [1, 1j]
    parts = from_format_2(strengths, np.array([3e9])).parts(u, v, w, 3e9)
    assert parts == pytest.approx((strengths[0] @ shapes).T)
