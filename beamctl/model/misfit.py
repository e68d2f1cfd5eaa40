"""How far readings are from a model's fields, whether or not the receiver has phase."""

import numpy as np

from beamctl.model.units import Complexes, Floats


def as_real(
    residual: Complexes, columns: Complexes, fields: Complexes, has_phase: bool
) -> tuple[Floats, Floats]:
    """A complex linear problem as a real one, over real parts and then imaginary.

    Without phase, only the part along each field changes its magnitude.
    """
    if has_phase:
        return np.concatenate([residual.real, residual.imag]), np.block(
            [[columns.real, -columns.imag], [columns.imag, columns.real]]
        )
    along = columns * np.exp(-1j * np.angle(fields))[:, None]
    return np.asarray(residual.real), np.hstack([along.real, -along.imag])


def misfit(values: Complexes, fields: Complexes, has_phase: bool) -> Complexes:
    """Readings minus fields; without phase, the difference of their magnitudes."""
    return np.asarray(values - fields if has_phase else np.abs(values) - np.abs(fields) + 0j)
