"""Design files in, and the bench and beam files of a finished design out."""

from pathlib import Path

import tomli_w

from beamctl.config.documents import FORMAT_VERSION, Source, read_keys
from beamctl.config.layout import build_element
from beamctl.errors import InputError
from beamctl.formats.output import write_file
from beamctl.formats.text import read_bytes
from beamctl.model.elements.element import Element
from beamctl.model.spec import parse_method
from beamctl.synthesis.design.base import Design, DesignKeys
from beamctl.synthesis.design.methods import DESIGN_METHODS


def load_design(source: Source) -> tuple[DesignKeys, Element]:
    document = read_keys(source, "design")
    keys = parse_method(DESIGN_METHODS, document.values, document.name)
    element, _ = build_element(keys.element, document, keys.frequency_hz)
    if keys.element.file is not None:
        # The bench that is written may land in any folder.
        whole = document.path(keys.element.file).resolve().as_posix()
        keys = keys.model_copy(update={"element": keys.element.model_copy(update={"file": whole})})
    return keys, element


def write_design(design: Design, folder: Path) -> None:
    """A file that is there already may have been edited, so it is never replaced."""
    documents = {"design.bench.toml": design.bench}
    documents |= {f"{name}.beam.toml": keys for name, keys in design.beams.items()}
    texts = {
        folder / name: tomli_w.dumps({"format_version": FORMAT_VERSION} | keys).encode()
        for name, keys in documents.items()
    }
    for path, text in texts.items():
        if path.exists() and read_bytes(path) != text:
            raise InputError(f"{path} exists and differs; move it away, or choose another folder")
    for path, text in texts.items():
        write_file(path, text)
