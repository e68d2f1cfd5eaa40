"""Beam files."""

from pathlib import Path
from typing import TypeAlias

from beamctl.config.documents import FORMAT_VERSION, Keys, Source, parse_keys, read_keys
from beamctl.errors import InputError
from beamctl.formats.isolation import read_apart
from beamctl.formats.text import decode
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


def beam_in(data: bytes, name: str) -> Beam:
    """A beam from a file's bytes. It may name no further file, since a daemon opens none."""
    keys = read_keys(Keys(parse_keys(decode(data, name), Path(name)), name, Path()), "beam")
    if "file" in keys.values:
        raise InputError(f"{name}: file: list the `weights` in it, or use `beamctl apply`")
    return parse_beam({"name": Path(name).stem.removesuffix(".beam")} | keys.values, name)


def beam_text(beam: Beam) -> str:
    import tomli_w

    keys = {key: value for key, value in beam.to_dict().items() if value != []}
    return tomli_w.dumps({"format_version": FORMAT_VERSION} | keys)
