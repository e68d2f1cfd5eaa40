"""The ADAR1000's phase and gain settings, from Analog Devices' published tables and fits."""

import bisect
from functools import lru_cache

# The I and Q register bytes of each step of 2.8125°.
_IQ = bytes.fromhex(
    "3F20 3F21 3F23 3F24 3F26 3E27 3E28 3D2A 3D2B 3C2D 3C2E 3B2F 3A30 3931 3833 3734 "
    "3635 3536 3437 3338 3238 3039 2F3A 2E3A 2C3B 2B3C 2A3C 283C 273D 253D 243D 223D "
    "213D 013D 033D 043D 063D 073C 083C 0A3C 0B3B 0D3A 0E3A 0F39 1138 1238 1337 1436 "
    "1635 1734 1833 1931 1930 1A2F 1B2E 1C2D 1C2B 1D2A 1E28 1E27 1E26 1F24 1F23 1F21 "
    "1F20 1F01 1F03 1F04 1F06 1E07 1E08 1D0A 1D0B 1C0D 1C0E 1B0F 1A10 1911 1813 1714 "
    "1615 1516 1417 1318 1218 1019 0F1A 0E1A 0C1B 0B1C 0A1C 081C 071D 051D 041D 021D "
    "011D 211D 231D 241D 261D 271C 281C 2A1C 2B1B 2D1A 2E1A 2F19 3118 3218 3317 3416 "
    "3615 3714 3813 3911 3910 3A0F 3B0E 3C0D 3C0B 3D0A 3E08 3E07 3E06 3F04 3F03 3F01 "
)
PHASE_REGISTERS = list(zip(_IQ[::2], _IQ[1::2], strict=True))

# Gain codes at 0, 1 … 21 dB down with the attenuator bypassed, and at 18, 20 … 36 dB with it in.
# They are fits for one board, so calibration should replace them.
_BYPASSED = {
    "rx": "127.1 116.9 106.2 94.7 82.8 71 59.8 49.7 40.9 33.5 27.4 "
    "22.5 18.4 15 12.2 9.7 7.5 5.6 4 2.6 1.4 0.3",
    "tx": "127.5 110.1 97.1 86.2 76.2 67 58.6 51 44.4 38.6 33.8 "
    "29.6 25.9 22.7 19.8 17.1 14.8 12.6 10.7 9 7.5 6.1",
}
_ATTENUATED = {
    "rx": "99.1 75.4 53.3 36.1 24.2 16.2 10.6 6.3 3.1 0.7",
    "tx": "87.4 68 51.7 39.2 29.9 22.8 17.3 12.7 8.9 5.9",
}
_BYPASS_BIT = 0x80
_ATTENUATED_FROM_DB, MAX_LOSS_DB = 23, 36


@lru_cache(maxsize=512)
def gain_registers(mode: str, near_db: float | None = None) -> dict[int, float]:
    """Each usable value of a gain register, and its loss in dB below that of FF.

    With `near_db`, only those of the path that suits such a loss: switching paths may turn the
    phase, so it is done at one place.
    """
    if near_db is not None:
        wanted = _BYPASS_BIT * (near_db < _ATTENUATED_FROM_DB)
        return {
            own: loss for own, loss in gain_registers(mode).items() if own & _BYPASS_BIT == wanted
        }
    losses = {}
    for flag, fit, first_db, step_db in ((_BYPASS_BIT, _BYPASSED, 0, 1), (0, _ATTENUATED, 18, 2)):
        codes = [-float(each) for each in fit[mode].split()]
        for code in range(128):
            above = bisect.bisect_left(codes, -code)
            if 0 < above < len(codes):
                share = (-code - codes[above - 1]) / (codes[above] - codes[above - 1])
                losses[flag | code] = first_db + step_db * (above - 1 + share)
    return {register: loss - losses[0xFF] for register, loss in losses.items()}
