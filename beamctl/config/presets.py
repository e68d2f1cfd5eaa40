"""A commented bench file to start from, put together from the presets."""

from pathlib import Path

from beamctl.errors import InputError
from beamctl.model.spec import suggest

_FOLDER = Path(__file__).parent.parent / "examples" / "presets"


def preset_names(part: str) -> list[str]:
    return sorted(path.stem for path in (_FOLDER / part).glob("*.toml"))


def preset_text(array: str, receiver: str | None, positioner: str | None) -> str:
    parts = {"arrays": array}
    if array != "simulated":
        usual = ("phaser", "none") if array == "phaser" else ("scpi_vna", "rotctld")
        parts |= {"receivers": receiver or usual[0], "positioners": positioner or usual[1]}
        if receiver == "phaser" and array != "phaser":
            raise InputError("that receiver is part of the Phaser; use `beamctl init phaser`")
    elif receiver or positioner:
        raise InputError(
            "the simulated preset has no instruments; choose another, and use --simulate"
        )
    for part, name in parts.items():
        if name not in preset_names(part):
            raise InputError(f"there is no preset `{name}`; {suggest(name, preset_names(part))}")
    return "\n".join(
        (_FOLDER / part / f"{name}.toml").read_text(encoding="utf-8")
        for part, name in parts.items()
    )
