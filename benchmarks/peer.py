"""beamctl beside phased-array-modeling, on the same work and one thread."""

import numpy as np
import phased_array as peer
from measures import bench, seconds, traced
from threadpoolctl import threadpool_limits

import beamctl

THETAS, PHIS = np.linspace(0, 90, 181), np.linspace(0, 360, 361)
CUT = np.radians(np.linspace(-90, 90, 1801))
rng = np.random.default_rng(0)


def peer_sum(theta, phi, positions, weights):
    """Its direct sum: its FFT path is mirrored."""
    return peer.array_factor_vectorized(theta, phi, *positions.T, weights, 2 * np.pi)


def pattern(name, keys):
    beam = {"method": "weights", "weights": rng.normal(size=(1024, 2))}
    plan = beamctl.plan(beam, keys)
    theta, phi = np.meshgrid(np.radians(THETAS), np.radians(PHIS), indexing="ij")
    works = (
        lambda: plan.ideal.pattern.hemisphere(THETAS, PHIS),
        lambda: peer_sum(theta, phi, plan.positions_wavelengths, plan.ideal.weights),
    )
    (ours, our_mib), (theirs, their_mib) = map(traced, works)
    error = np.abs(ours - theirs).max() / np.abs(theirs).max()
    assert error < 1e-9, error
    our_s, their_s = seconds(works[0], 11), seconds(works[1], 3)
    print(
        f"{name}: {our_s * 1e3:.0f} ms and {our_mib:.0f} MiB; peer {their_s:.2f} s and "
        f"{their_mib:.0f} MiB; {their_s / our_s:.0f}x; agree to {error:.0e}"
    )


def monte_carlo(our_trials=100_000, their_trials=1000):
    beam, keys = {"steer_deg": 20, "taper": {"kind": "taylor", "sidelobe_db": -30}}, bench(64)
    plan, results = beamctl.plan(beam, keys), {}
    spec = {"bench": keys, "beam": beam, "trials": our_trials, "errors": {"phase_rms_deg": 5}}

    def ours():
        results["ours"] = beamctl.study(spec, jobs=1).rows[0]["sidelobe_db_mean"]

    def theirs():
        lobes = []
        for errors in np.radians(rng.normal(0, 5, (their_trials, 64))):
            weights = plan.ideal.weights * np.exp(1j * errors)
            field = np.abs(peer_sum(CUT, 0 * CUT, plan.positions_wavelengths, weights))
            tops = np.sort(field[1:-1][(field[1:-1] > field[:-2]) & (field[1:-1] > field[2:])])
            lobes.append(20 * np.log10(tops[-2] / tops[-1]))
        results["theirs"] = np.mean(lobes)

    our_rate, their_rate = our_trials / seconds(ours, 3), their_trials / seconds(theirs, 1)
    # The draws differ, so the means agree only to the peer's standard error of 0.03 dB.
    assert abs(results["ours"] - results["theirs"]) < 0.15, results
    print(
        f"Monte Carlo: {our_rate:.0f} trials/s; peer {their_rate:.0f}; "
        f"{our_rate / their_rate:.0f}x; mean sidelobes {results['ours']:.2f} and "
        f"{results['theirs']:.2f} dB"
    )


if __name__ == "__main__":
    grid = np.indices((32, 32)).reshape(2, -1).T * 0.5
    scattered = {"positions_wavelengths": (grid + rng.uniform(-0.2, 0.2, grid.shape)).tolist()}
    with threadpool_limits(1):
        pattern("32 x 32", bench([32, 32]))
        pattern("1,024 irregular", bench(1024, array=scattered))
        monte_carlo()
