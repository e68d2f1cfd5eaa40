"""Beams → settings for the bench, remembered so that a second use costs only the wire."""

import json
import threading
from collections.abc import Sequence

from beamctl.daemon.planner import Planner
from beamctl.errors import InputError, LimitError
from beamctl.lab.setting_cache import setting_cache
from beamctl.model.array import PhasedArray
from beamctl.model.progress import Progress
from beamctl.model.setting import Setting
from beamctl.synthesis.beam import Beam


class Plans:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._cache = setting_cache()

    def settings(
        self,
        planner: Planner,
        array: PhasedArray,
        calibration: int | None,
        beams: Sequence[Beam],
        quantizer: str,
        progress: Progress,
    ) -> list[Setting]:
        settings = []
        for index, beam in enumerate(beams):

            def overall(stage: str, done: int, total: int, index: int = index) -> None:
                progress(
                    *((stage, done, total) if len(beams) == 1 else ("planning", index, len(beams)))
                )

            key = (array, json.dumps(beam.to_dict()), quantizer)
            with self._lock:
                setting = self._cache.get(key)
            if setting is None:
                try:
                    setting = planner.plan(array, beam, quantizer, overall)._setting
                    setting.plan["calibration"] = calibration
                except InputError as error:
                    raise InputError(f"{beam.name or beam.describe()}: {error}") from None
                with self._lock:
                    self._cache[key] = setting
            settings.append(setting)
        return settings


def refuse_missed(settings: Sequence[Setting]) -> None:
    for setting in settings:
        if missed := setting.plan["missed"]:
            raise LimitError(
                f"{setting.name} misses its limits, so nothing was sent or stored: "
                f"{'; '.join(missed)}. Relax them, or pass --allow-missed",
                setting.plan,
            )
