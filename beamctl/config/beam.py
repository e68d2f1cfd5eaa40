"""Beam files."""

from typing import TypeAlias

from beamctl.config.documents import Keys, Source, read_keys
from beamctl.errors import InputError
from beamctl.formats.isolation import read_apart
from beamctl.formats.weight_files import read_weights
from beamctl.model.read_options import LevelOptions
from beamctl.model.spec import parse
from beamctl.model.units import to_pairs
from beamctl.synthesis.beam import Beam
from beamctl.synthesis.methods import parse_beam

BeamSource: TypeAlias = Source | Beam


def load_beam(source: BeamSource | Keys) -> Beam:
    """A beam from a file or from its keys. Weights in a further file are read into it."""
    if isinstance(source, Beam):
        return source
    keys = read_keys(source, "beam")
    values = keys.values
    if keys.stem:
        values.setdefault("name", keys.stem)
    if values.get("method") == "weights" and "file" in values:
        written = values.pop("file")
        if not isinstance(written, str) or "weights" in values:
            raise InputError(f"{keys.name}: file: give either one path here or `weights`")
        options = parse(
            LevelOptions,
            {key: values.pop(key) for key in LevelOptions.model_fields if key in values},
            keys.name,
        )
        path = keys.path(written)
        values["weights"] = to_pairs(read_apart(path, read_weights, path, options))
    return parse_beam(values, keys.name)
