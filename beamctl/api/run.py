"""A stored run as an array with named axes."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beamctl.api.client import Client, download_run
from beamctl.config.documents import PathLike
from beamctl.errors import InputError, NotFoundError
from beamctl.formats.output import joined
from beamctl.measurement.comparison import best_scale
from beamctl.measurement.drawn import pattern_columns
from beamctl.measurement.runs import NOT_TAKEN, MeasuredRun
from beamctl.measurement.traces import GateChoice, chosen_trace, gated_run
from beamctl.model.spec import parse, suggest
from beamctl.model.units import Complexes, Document, Floats, Ints, format_hz, to_db
from beamctl.range.mounts import AXIS_UNITS
from beamctl.store.database import Database
from beamctl.store.packing import unpack_run
from beamctl.store.run_json import readings_json, run_json
from beamctl.store.runs import RunStore

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from pandas import DataFrame

_DIMS = ("stop", "beam", "frequency_hz", "channel")
_MOST_CURVES = 16
_ROUNDING = 1e-9


class Run:
    """A run's readings, along the dimensions stop, beam, frequency_hz and channel.

    Make one with `Run.open`. A run that was cut short has the stops that it began, with NaN for
    the readings that it lacks.
    """

    def __init__(
        self,
        whole: MeasuredRun,
        chosen: Mapping[str, Ints] | None = None,
        dims: tuple[str, ...] = _DIMS,
        prediction: Callable[[], Complexes] | None = None,
    ) -> None:
        self._whole, self._dims = whole, dims
        self._chosen = dict(chosen or {})
        self._prediction = prediction or cache(whole.prediction)

    @classmethod
    def open(cls, source: Client | PathLike, run: int | None = None) -> Run:
        """Reads a run, by default the newest, through a client or from a state directory."""
        if isinstance(source, Client):
            number = _number(run, lambda: [each["id"] for each in source.runs(limit=1)])
            with tempfile.TemporaryFile() as file:
                download_run(source, number, file)
                file.seek(0)
                return cls(unpack_run(file))
        with Database.for_reading(Path(source)) as database:
            store = RunStore(database)
            return cls(store.read(_number(run, lambda: [each.id for each in store.summaries(1)])))

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {len(self._indices(dim))}" for dim in self.dims)
        name = f" {self.name!r}" if self.name else ""
        return f"<Run {self.id}{name}, {self.state}{', simulated' * self.simulated} ({sizes})>"

    def _repr_html_(self) -> str:
        from beamctl.report.notebook import table_html

        summary, stops = self._whole.summary, self.stops
        rows: list[list[object]] = [
            ["Started", summary.started_at],
            ["State", self.state + ", simulated" * self.simulated],
            ["Verdict", summary.verdict],
            ["Tags", ", ".join(summary.tags) or None],
            ["Beams", ", ".join(self.beams[:8]) + " …" * (len(self.beams) > 8)],
            ["Frequencies", len(self.frequencies_hz)],
        ]
        for name, values in stops.items() if self.readings.size else ():
            rows.append([name, f"{values.min():g} to {values.max():g}"])
        return table_html(
            f"Run {self.id}", ["Name", self.name or "–"], rows, filter(None, [summary.notes])
        )

    @property
    def id(self) -> int:
        return self._whole.summary.id

    @property
    def name(self) -> str | None:
        return self._whole.summary.name

    @property
    def state(self) -> str:
        return self._whole.summary.state

    @property
    def simulated(self) -> bool:
        return self._whole.summary.simulated

    @property
    def has_phase(self) -> bool:
        return self._whole.setup.has_phase

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of `readings`, less any in which `sel` chose a single value."""
        return self._dims

    @property
    def beams(self) -> list[str]:
        return [self._whole.setup.beams[index].name for index in self._indices("beam")]

    @property
    def frequencies_hz(self) -> Floats:
        return self._whole.setup.frequencies_hz[self._indices("frequency_hz")]

    @property
    def channels(self) -> list[str]:
        return [self._whole.setup.channels[index] for index in self._indices("channel")]

    @property
    def stops(self) -> dict[str, Floats]:
        """The value wanted at each stop, for each axis, by a name such as `azimuth_deg`."""
        wanted = self._whole.setup.stops[self._indices("stop")]
        return dict(zip(self._axis_names, wanted.T, strict=True))

    @property
    def reached(self) -> dict[str, Floats]:
        """The value that each axis confirmed, by stop and beam."""
        tables = np.moveaxis(self._whole.samples.reached, -1, 0)
        return dict(zip(self._axis_names, map(self._selected, tables), strict=True))

    @property
    def readings(self) -> Complexes:
        """The raw S21; or from a power receiver, the square root of milliwatts."""
        return self._selected(self._whole.samples.readings)

    @property
    def levels_db(self) -> Floats:
        return to_db(self.readings)

    @property
    def predicted(self) -> Complexes:
        """The field predicted for each reading, where one element at full gain gives 1."""
        return self._selected(self._prediction())

    def sel(self, **choices: Any) -> Run:
        """Selects by `beam` (a name or index), `frequency_hz`, `channel`, `stop` (an index) or an
        axis such as `azimuth_deg`.

        Each takes one value, a list, or a slice. A slice of values includes both its ends.
        """
        chosen, dims = dict(self._chosen), self._dims
        for key, wanted in choices.items():
            view = Run(self._whole, chosen, dims, self._prediction)
            dim, places = view._matching(key, wanted)
            chosen[dim] = view._indices(dim)[places]
            # On a raster, one value of one axis still leaves a line of stops.
            if not isinstance(wanted, slice) and np.ndim(wanted) == 0 and len(places) == 1:
                dims = tuple(each for each in dims if each != dim)
        return Run(self._whole, chosen, dims, self._prediction)

    def gated(self, *, delay_ns: float | None = None, span_ns: float | None = None) -> Run:
        """The run with only the direct path left, at the frequencies that it was asked for."""
        if "frequency_hz" in self._chosen:
            raise InputError("a gate needs the whole sweep; call `gated` first, and then `sel`")
        keys = {"gate": True, "gate_delay_ns": delay_ns, "gate_span_ns": span_ns}
        whole = gated_run(self._whole, parse(GateChoice, keys, ""))[0]
        return Run(replace(whole, setup=replace(whole.setup, gate=None)), self._chosen, self._dims)

    def pattern(
        self, beam: int | None = None, frequency_hz: float | None = None
    ) -> dict[str, Floats]:
        """One beam's pattern as columns, with a row for each direction, ready for a DataFrame.

        It is gated and in dBi where the run allows, and a planar scan is carried to the far field.
        """
        return pattern_columns(chosen_trace(whole_run(self), beam, frequency_hz).trace)

    def plot(self, axes: Axes | None = None) -> Axes:
        """Draws each selected curve as measured and as predicted, and returns the axes.

        The curves run along the one axis that moves, or else along frequency or the beams.
        """
        from beamctl.report.pattern_figures import draw_readings

        if (
            self._whole.setup.gate
            and self._whole.setup.gated_hz is not None
            and "frequency_hz" not in self._chosen
        ):
            return self.gated().plot(axes)
        whole = Run(self._whole, self._chosen, _DIMS, self._prediction)
        along, label, places = whole._plot_axis()
        measured, predicted = (
            np.moveaxis(np.abs(each), _DIMS.index(along), -1)
            for each in (whole.readings, whole.predicted)
        )
        if (count := measured[..., 0].size) > _MOST_CURVES:
            raise InputError(
                f"there are {count} curves, over the limit of {_MOST_CURVES}; choose some with "
                "`sel(beam=..., frequency_hz=...)`"
            )
        names = [whole._labels(dim) for dim in _DIMS if dim != along]
        curves = []
        for at in np.ndindex(measured.shape[:-1]):
            taken = ~np.isnan(measured[at])
            name = ", ".join(own[i] for own, i in zip(names, at, strict=True) if len(own) > 1)
            # The path's loss is unknown, so the prediction is moved onto the readings.
            scale = best_scale(measured[at][taken], predicted[at][taken]) or 1.0
            curves.append((name, to_db(measured[at]), to_db(predicted[at] / scale)))
        title = f"Run {self.id}{' (simulated)' * self.simulated}"
        if (plane_deg := self._whole.setup.plane_deg) is not None:
            title += f", φ = {plane_deg:g}° cut"
        return draw_readings(axes, title, label, places, curves)

    def to_pandas(self) -> DataFrame:
        """A row for each selected reading."""
        from pandas import DataFrame

        whole = Run(self._whole, self._chosen, _DIMS, self._prediction)
        stop, beam, frequency, channel = np.indices(whole.readings.shape).reshape(4, -1)
        return DataFrame(
            {name: values[stop] for name, values in self.stops.items()}
            | {
                "beam": np.array(self.beams)[beam],
                "frequency_hz": self.frequencies_hz[frequency],
                "channel": np.array(self.channels)[channel],
                "reading": whole.readings.ravel(),
                "level_db": whole.levels_db.ravel(),
                "predicted": whole.predicted.ravel(),
            }
        )

    def to_xarray(self) -> xarray.Dataset:
        """The `readings`, `levels_db` and `predicted` as a dataset, with every axis's values."""
        try:
            import xarray
        except ImportError:
            raise InputError(
                '`to_xarray` needs xarray; install with `pip install "beamctl[xarray]"`'
            ) from None
        whole = Run(self._whole, self._chosen, _DIMS, self._prediction)
        taken_ms, by_sample = whole._selected(self._whole.samples.taken_ms), _DIMS[:2]
        times = np.where(
            taken_ms == NOT_TAKEN, np.datetime64("NaT", "ms"), taken_ms.astype("M8[ms]")
        )
        dataset = xarray.Dataset(
            {
                name: (_DIMS, getattr(whole, name))
                for name in ("readings", "levels_db", "predicted")
            },
            coords={
                "stop": self._indices("stop"),
                "beam": self.beams,
                "frequency_hz": self.frequencies_hz,
                "channel": self.channels,
                **{name: ("stop", values) for name, values in self.stops.items()},
                **{f"reached_{name}": (by_sample, each) for name, each in whole.reached.items()},
                "taken_at": (by_sample, times),
            },
            attrs={
                "run": self.id,
                "name": self.name or "",
                "state": self.state,
                "bench": self._whole.setup.provenance.identity.name,
                "simulated": int(self.simulated),
                "has_phase": int(self.has_phase),
                "cut_phi_deg": self._whole.setup.geometry.cut_phi_deg,
            },
        )
        return dataset.squeeze([dim for dim in _DIMS if dim not in self.dims])

    def to_dict(self) -> Document:
        """What `Client.run(id, readings=True)` returns."""
        return dict(joined(whole_run_json(whole_run(self))))

    @property
    def _axis_names(self) -> list[str]:
        return [f"{axis}_{AXIS_UNITS[axis]}" for axis in self._whole.setup.axes]

    def _indices(self, dim: str) -> Ints:
        size = self._whole.samples.readings.shape[_DIMS.index(dim)]
        return self._chosen.get(dim, np.arange(size))

    def _selected(self, table: NDArray[Any]) -> NDArray[Any]:
        """The selected part of a table along the first few dimensions. It cannot be written to."""
        own = _DIMS[: table.ndim]
        if self._chosen:
            table = table[np.ix_(*map(self._indices, own))]
        view = table.squeeze(tuple(at for at, dim in enumerate(own) if dim not in self.dims)).view()
        view.flags.writeable = False
        return view

    def _matching(self, key: str, wanted: Any) -> tuple[str, Ints]:
        """The dimension that `key` selects in, and the places in it that hold `wanted`."""
        labels: dict[str, ArrayLike] = {
            "stop": self._indices("stop"),
            "beam": self.beams,
            "frequency_hz": self.frequencies_hz,
            "channel": self.channels,
            **self.stops,
        }
        if key not in labels:
            raise InputError(f"run {self.id} has no axis `{key}`; {suggest(key, labels)}")
        dim, held = key if key in _DIMS else "stop", np.asarray(labels[key])
        numbers = held if held.dtype.kind != "U" else self._indices(dim)

        def places_of(value: Any) -> Ints:
            if isinstance(value, slice) and key in ("stop", "beam", "channel"):
                found = np.arange(len(held))[value]
            elif isinstance(value, slice):
                if value.step is not None:
                    raise InputError(f"{key}: a slice of values takes no step; give a list")
                low = -np.inf if value.start is None else value.start
                high = np.inf if value.stop is None else value.stop
                found = np.flatnonzero((held >= low) & (held <= high))
            elif isinstance(value, str):
                found = np.flatnonzero(held.astype(str) == value)
            else:
                found = np.flatnonzero(np.isclose(numbers, value, _ROUNDING, _ROUNDING))
            if not len(found):
                listed = ", ".join(map(repr, held[:12].tolist())) + ", …" * (len(held) > 12)
                raise InputError(f"run {self.id} has no {key} {value!r}; it has {listed}")
            return found

        values = [wanted] if isinstance(wanted, slice) or not np.ndim(wanted) else list(wanted)
        return dim, np.concatenate([np.zeros(0, int), *map(places_of, values)])

    def _plot_axis(self) -> tuple[str, str, Floats]:
        """The dimension to draw along, its label, and its values."""
        moving = {name: values for name, values in self.stops.items() if len(set(values)) > 1}
        if len(moving) > 1 or not self.readings.size:
            raise InputError(
                f"choose one line of stops, such as `sel({list(moving)[-1]}=0)`"
                if moving
                else f"run {self.id} has no readings to draw"
            )
        for name, values in moving.items():
            axis, unit = name.split("_")
            return "stop", f"{axis.capitalize()} ({unit.replace('deg', '°')})", values
        if len(self.frequencies_hz) > 1:
            return "frequency_hz", "Frequency (GHz)", self.frequencies_hz / 1e9
        return "beam", "Beam", self._indices("beam").astype(float)

    def _labels(self, dim: str) -> Sequence[str]:
        return {
            "stop": [f"stop {index}" for index in self._indices("stop")],
            "beam": self.beams,
            "frequency_hz": [format_hz(each) for each in self.frequencies_hz],
            "channel": self.channels,
        }[dim]


def whole_run(run: Run) -> MeasuredRun:
    """The value behind a `Run`, for writing out. A selection would pass for the whole run."""
    if run._chosen:
        raise InputError("only a whole run can be written out; for a selection, use `to_xarray`")
    return run._whole


def whole_run_json(run: MeasuredRun) -> Document:
    return run_json(run) | {"readings": readings_json(run)}


def _number(run: int | None, newest: Callable[[], list[int]]) -> int:
    for number in newest() if run is None else [run]:
        return number
    raise NotFoundError("there are no runs yet; `beamctl measure` makes one")
