"""The ADALM-PHASER as a receiver: its synthesizer mixes each half of the array down to its Pluto.

The source runs free, so it is found and then followed, and only a reference input gives phase.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from beamctl_drivers.driver import Context, Driver, World
from beamctl_drivers.emulators.hosts import Emulator
from beamctl_drivers.emulators.phaser import emulated_pluto
from beamctl_drivers.errors import FatalDeviceError
from beamctl_drivers.interfaces import Condition, Link
from beamctl_drivers.links.iiod import IioClient
from beamctl_drivers.settings import Number, ReceiverSettings, Whole

_IF_HZ, _RATE_HZ, _BANDWIDTH_HZ = 2_200_000_000, 30_000_000, 20_000_000
_SYNTHESIZER, _FREQUENCY, _DIVIDER = "adf4159", "OUTPUT altvoltage0 frequency", 4
# The tone is kept near the first offset, clear of DC, and is looked for between the other two.
_OFFSET_HZ, _LEAST_OFFSET_HZ, _MOST_OFFSET_HZ, _WANDER_HZ = 3e6, 0.3e6, 8.5e6, 1e6
_SEARCH_STEP_HZ, _LOCK_S = 8e6, 0.005
# A tone's power lies in these many bins on each side, and must be this many times the noise's.
_BINS, _LEAST_POWER_RATIO = 5, 15.0
_FULL_SCALE, _MOST_LOST = 2048, 8
# As shares of the bench's frequency: a source this far off is warned of, and refused.
_DOUBTFUL, _WRONG = 2e-3, 1e-2
_Input = Literal[1, 2]
_Hertz = Annotated[Number, Field(ge=8e9, le=12e9)]


class PhaserReceiverSettings(ReceiverSettings):
    gain_db: Annotated[Whole, Field(ge=-3, le=60)] = 0
    samples: Annotated[Whole, Field(ge=1024, le=1 << 18)] = 4096
    search_hz: tuple[_Hertz, _Hertz] = (10.0e9, 10.7e9)
    reference_input: _Input | None = None

    @model_validator(mode="after")
    def _can_be_done(self) -> Self:
        if self.power_dbm is not None:
            raise ValueError("power_dbm: the source is not beamctl's to set; remove it")
        if self.search_hz[0] >= self.search_hz[1]:
            raise ValueError("`search_hz` must be [low, high]")
        return self


@dataclass(frozen=True)
class _Capture:
    """`spectra` is [input, bin]. `tone` is the strongest bin, if it stands clear of the noise."""

    spectra: NDArray[np.complex128]
    tone: int | None
    power: float


class PhaserReceiver:
    """A reading is the sum of its two inputs, in shares of the Pluto's full scale."""

    def __init__(self, settings: PhaserReceiverSettings, link: Link, context: Context) -> None:
        if context.beamformer_link is None:
            raise ValueError('it needs a [beamformer] with `driver = "phaser"`')
        self._settings, self._clock = settings, context.clock
        self._pluto, self._board = (
            IioClient(each, settings.timeout_s) for each in (link, context.beamformer_link)
        )
        self.has_phase = settings.reference_input is not None
        self._offsets_hz = np.fft.fftfreq(settings.samples, 1 / _RATE_HZ)
        self._saved: dict[str, str] = {}
        self._warnings: dict[str, str] = {}
        self._stated_hz = self._tuned_hz = 0.0
        self._source_hz: float | None = None
        self._is_tuned, self._lost = False, 0

    @property
    def condition(self) -> Condition:
        return Condition(None, tuple(self._warnings.values()))

    def connect(self) -> str:
        self._is_tuned = False
        self._board.connect()
        self._synthesizer = self._board.find(_SYNTHESIZER).id
        self._pluto.connect()
        self._radio, self._converter = (
            self._pluto.find("ad9361-phy").id,
            self._pluto.find("cf-ad9361-lpc"),
        )
        if self._converter.sampled < 4:
            raise FatalDeviceError(
                "this Pluto has one receiver switched on; set it up as an AD9361 in 2r2t mode, as "
                "the Phaser's quick start guide says"
            )
        return "ADALM-PHASER's ADF4159 and Pluto, through iiod"

    def configure(self, frequencies_hz: Sequence[float], power_dbm: float | None) -> None:
        if len(frequencies_hz) > 1 or power_dbm is not None:
            raise FatalDeviceError("a Phaser reads its one source; leave out frequencies and power")
        pluto, radio, self._stated_hz = self._pluto, self._radio, frequencies_hz[0]
        values: dict[str, float | str] = {
            "INPUT voltage0 sampling_frequency": _RATE_HZ,
            "INPUT voltage0 rf_bandwidth": _BANDWIDTH_HZ,
            "OUTPUT altvoltage0 frequency": _IF_HZ,
        }
        for channel in ("voltage0", "voltage1"):
            values[f"INPUT {channel} gain_control_mode"] = "manual"
            values[f"INPUT {channel} hardwaregain"] = self._settings.gain_db
            values[f"OUTPUT {channel} hardwaregain"] = -80
        if not self._saved:
            self._saved = {each: pluto.read(radio, each).partition(" ")[0] for each in values}
            self._warnings = {}
        for attribute, value in values.items():
            pluto.set(radio, attribute, value, 0.3 if "gain" in attribute else 100)
        self._is_tuned = False

    def set_rf(self, on: bool) -> None:
        """The source is not ours."""

    def read(self) -> list[complex]:
        if self._source_hz is None or self._lost >= _MOST_LOST:
            self.find_source()
        assert self._source_hz is not None
        self._check_frequency(self._source_hz)
        if not self._is_tuned or abs(self._source_hz - self._tuned_hz) > _WANDER_HZ:
            self._tune(self._source_hz)
        capture = self._capture()
        if capture.tone is None:
            self._lost += 1
            self._warnings["lost"] = (
                "some readings were only noise; raise `gain_db`, or move the source"
            )
        else:
            self._source_hz, self._lost = self._frequency_of(capture.tone), 0
        centre = round((self._tuned_hz + _OFFSET_HZ - self._source_hz) / self._offsets_hz[1])
        near = capture.spectra[:, centre - _BINS : centre + _BINS + 1]
        if (reference := self._settings.reference_input) is None:
            return [complex(np.linalg.norm(near.sum(axis=0)))]
        # The oscillator lies above the signal, which turns phases round.
        other, own = near[2 - reference], near[reference - 1]
        return [complex(np.vdot(other, own) / max(float(np.linalg.norm(own)), 1e-12))]

    def find_source(self) -> float:
        """Looks where it was last, or where the bench says; and then all through `search_hz`."""
        low, high = self._settings.search_hz
        for places in (
            [self._source_hz or self._stated_hz],
            np.arange(low, high + _SEARCH_STEP_HZ, _SEARCH_STEP_HZ),
        ):
            for _, hertz in sorted(filter(None, map(self._tone_near, places)), reverse=True)[:8]:
                # A spur of the Pluto's own would not move with the synthesizer.
                again = (self._tone_near(hertz + shift) for shift in (2 * _WANDER_HZ, 0))
                if all(each and abs(each[1] - hertz) < _WANDER_HZ / 2 for each in again):
                    self._source_hz, self._lost = hertz, 0
                    return hertz
        self._source_hz = None
        raise FatalDeviceError(
            f"no source was found from {low / 1e9:g} to {high / 1e9:g} GHz; switch it on and point "
            "it at the array, or raise `gain_db`"
        )

    def restore(self) -> None:
        """The gain goes back before its mode does, since it can be set only by hand."""
        for attribute, value in reversed(self._saved.items()):
            self._pluto.write(self._radio, attribute, value)
        self._saved = {}

    def close(self) -> None:
        self._pluto.close()
        self._board.close()

    def _check_frequency(self, source_hz: float) -> None:
        said = (
            f"the source is at {source_hz / 1e9:.4f} GHz, and the bench says "
            f"{self._stated_hz / 1e9:.6g}; `beamctl check --bench FILE --tune` mends the file"
        )
        if abs(source_hz / self._stated_hz - 1) > _WRONG:
            self._source_hz = None
            raise FatalDeviceError(said)
        if abs(source_hz / self._stated_hz - 1) > _DOUBTFUL:
            self._warnings.setdefault("frequency", said)

    def _tone_near(self, hertz: float) -> tuple[float, float] | None:
        """The power and the frequency of any tone there."""
        self._tune(hertz)
        capture = self._capture()
        return None if capture.tone is None else (capture.power, self._frequency_of(capture.tone))

    def _frequency_of(self, tone: int) -> float:
        return float(self._tuned_hz + _OFFSET_HZ - self._offsets_hz[tone])

    def _tune(self, hertz: float) -> None:
        board, synthesizer = self._board, self._synthesizer
        if not self._is_tuned:
            board.set(synthesizer, "OUTPUT altvoltage0 ramp_mode", "disabled")
            board.set(synthesizer, "OUTPUT altvoltage0 powerdown", 0)
        self._is_tuned = False
        board.set(synthesizer, _FREQUENCY, round((hertz + _IF_HZ + _OFFSET_HZ) / _DIVIDER), 100)
        self._tuned_hz, self._is_tuned = hertz, True
        self._clock.sleep(_LOCK_S)

    def _capture(self) -> _Capture:
        count = self._settings.samples
        parts = np.frombuffer(self._pluto.capture(self._converter, count, 4, 2), "<i2").astype(
            float
        )
        if np.abs(parts).max() >= _FULL_SCALE - 1:
            raise FatalDeviceError(
                "the Pluto is clipping; lower `gain_db`, or move the source away"
            )
        window = np.blackman(count)
        spectra = np.fft.fft(parts.view(complex).reshape(count, 2).T * window)
        spectra /= _FULL_SCALE * np.sqrt(count * window @ window)
        powers = (np.abs(spectra) ** 2).sum(axis=0)
        bins = np.flatnonzero(
            (self._offsets_hz > _LEAST_OFFSET_HZ) & (self._offsets_hz < _MOST_OFFSET_HZ)
        )
        top = int(bins[powers[bins].argmax()])
        is_clear = powers[top] > _LEAST_POWER_RATIO * np.median(powers[bins])
        return _Capture(spectra, top if is_clear else None, float(powers[top]))


def _emulate(settings: PhaserReceiverSettings, world: World) -> Emulator:
    return emulated_pluto(world, settings.reference_input)


DRIVER = Driver(PhaserReceiverSettings, PhaserReceiver, _emulate, "tcp", shares_beamformer=True)
