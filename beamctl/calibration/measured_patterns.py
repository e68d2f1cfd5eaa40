"""Each element's own measured pattern, as the readings of a survey."""

import numpy as np

from beamctl.calibration.readings import Readings
from beamctl.calibration.survey_fit import Survey
from beamctl.errors import InputError
from beamctl.model.array import PhasedArray
from beamctl.model.directions import azimuth_elevation
from beamctl.model.units import Complexes, Floats, to_db
from beamctl.range.response import BOTH_PORTS

# More directions than the second say no more, and take longer.
_LEAST_DIRECTIONS, _MOST_DIRECTIONS = 12, 400
_HELD_EVERY = 8
# The feed is taken to be left out if the channels are this many times more even without it, and
# by this many decibels.
_EVENER, _EVENER_DB = 1.5, 0.5


def survey_of_patterns(
    array: PhasedArray, frequency_hz: float, directions: Floats, values: Complexes
) -> tuple[Survey, list[str]]:
    """From patterns [direction, element, port] of one element at a time, each at codes of zero.

    With it comes a warning if they seem to have been measured without the feed.
    """
    rows = np.flatnonzero(directions[:, 2] > 0.05)
    if len(rows) < _LEAST_DIRECTIONS:
        raise InputError(
            f"the patterns need {_LEAST_DIRECTIONS} directions or more, in front of the array"
        )
    rows = np.random.default_rng(0).permutation(rows)[:_MOST_DIRECTIONS]
    rows = rows[np.argsort(-directions[rows, 2], kind="stable")]
    drives, warnings = array.weights(array.first_codes, frequency_hz), []
    if _lacks_the_feed(array, np.linalg.norm(values[rows], axis=(0, 2))):
        drives = drives / np.where(array.feed == 0, 1, array.feed)
        warnings.append(
            "the patterns do not show the feed's taper, so they were taken to be those of the "
            "elements alone, and the bench's `feed` is applied on top of them"
        )
    is_held = np.arange(len(rows)) % _HELD_EVERY == 3
    readings = Readings(
        frequency_hz,
        ("azimuth", "elevation"),
        np.column_stack(azimuth_elevation(directions[rows])),
        BOTH_PORTS if values.shape[2] == 2 else None,
        None,
        values[rows] / np.where(drives == 0, 1, drives)[:, None],
        True,
        np.repeat(is_held[:, None], array.size, axis=1),
        np.zeros(len(rows), int),
    )
    return Survey(readings, 1), warnings


def _lacks_the_feed(array: PhasedArray, levels: Floats) -> bool:
    is_sound = (array.feed != 0) & (levels > np.median(levels) / 30)
    alone = to_db(levels[is_sound])
    fed_db, alone_db = (alone - to_db(array.feed[is_sound])).std(), alone.std()
    return bool(fed_db > max(_EVENER * alone_db, alone_db + _EVENER_DB))
