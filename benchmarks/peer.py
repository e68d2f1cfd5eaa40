"""Patterns beside FINUFFT, and Monte Carlo trials beside an FFT, in one run and on one thread."""

import finufft
import numpy as np
from measures import bench, ratio, scattered
from threadpoolctl import threadpool_limits

import beamctl

THETAS, PHIS = np.linspace(0, 90, 181), np.linspace(0, 360, 361)
U, V = (
    np.outer(np.sin(np.radians(THETAS)), each(np.radians(PHIS))).ravel()
    for each in (np.cos, np.sin)
)
rng = np.random.default_rng(0)


def pattern(name, keys, size):
    """The peer is the general (type 3) transform, at the loosest tolerance that is as accurate."""
    plan = beamctl.plan({"method": "weights", "weights": rng.normal(size=(size, 2))}, keys)
    weights, some = plan.ideal.weights, rng.choice(len(U), 200)
    x, y = np.ascontiguousarray(2 * np.pi * plan.positions_wavelengths.T)
    exact = np.exp(1j * (np.outer(U[some], x) + np.outer(V[some], y))) @ weights

    def ours():
        return plan.ideal.pattern.hemisphere(THETAS, PHIS).ravel()

    def theirs(tolerance):
        return finufft.nufft2d3(x, y, weights, U, V, eps=tolerance, isign=1, nthreads=1)

    def error(field):
        return np.abs(field[some] - exact).max() / np.abs(field).max()

    tolerance = next(
        (each for each in (1e-10, 1e-11) if error(theirs(each)) < 2 * error(ours())), 1e-12
    )
    our_s, their_s, times = ratio(ours, lambda: theirs(tolerance), 41)
    print(
        f"{name}: {our_s * 1e3:.1f} ms; FINUFFT {their_s * 1e3:.1f} ms; {times:.2f}x; errors "
        f"{error(ours()):.0e} and {error(theirs(tolerance)):.0e}"
    )


def monte_carlo(name, keys, trials=1000):
    """The study's time includes its plan."""
    beam = {"steer_deg": 20, "taper": {"kind": "taylor", "sidelobe_db": -30}}
    spec = {"bench": keys, "beam": beam, "trials": trials, "errors": {"phase_rms_deg": 5}}
    square = rng.normal(size=(128, 128)) + 0j

    def transforms():
        for _ in range(trials):
            np.fft.fft2(square)

    our_s, _, times = ratio(lambda: beamctl.study(spec, jobs=1), transforms, 3)
    print(f"a trial on {name}: {our_s / trials * 1e3:.2f} ms, or {times:.1f} FFTs of 128 x 128")


if __name__ == "__main__":
    with threadpool_limits(1):
        for side in (8, 32, 128):
            pattern(f"{side} x {side}", bench([side, side]), side**2)
        for across, up in ((8, 8), (32, 32), (128, 64)):
            pattern(f"{across * up:,} irregular", scattered(across, up), across * up)
        monte_carlo("32 x 32", bench([32, 32]))
        monte_carlo("1,024 irregular", scattered(32, 32))
