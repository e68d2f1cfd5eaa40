"""`interface.txt` is what releases promise. Add lines to it; never remove a released one."""

import inspect
from pathlib import Path

import httpx
import typer

import beamctl
import beamctl_drivers
from beamctl.cli.main import create_app


def python_names(name, value):
    yield name
    value = getattr(value, "__func__", value)
    if inspect.isfunction(value):
        for index, each in enumerate(inspect.signature(value).parameters.values()):
            place = "" if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else f"{index}: "
            if each.name not in ("self", "cls") and not each.name.startswith("_"):
                yield f"{name}({place}{each.name}{'' if each.default is each.empty else '='})"
    elif inspect.isclass(value):
        members = dict.fromkeys(inspect.get_annotations(value)) | vars(value)
        for key, member in members.items():
            if not key.startswith(("_", "model_")) or (key, value) == ("__init__", beamctl.Client):
                yield from python_names(f"{name}.{key}", member)


def flags(name, command):
    yield name
    for parameter in command.params:
        yield from (f"{name} {each}" for each in parameter.opts + parameter.secondary_opts)
    for own, each in getattr(command, "commands", {}).items():
        yield from flags(f"{name} {own}", each)


def routes(document):
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            yield (name := f"{method.upper()} {path}")
            yield from (f"{name} {each['name']}" for each in route.get("parameters", ()))
    for name, schema in document["components"]["schemas"].items():
        yield from (f"{name}.{key}" for key in schema.get("properties", ()))


def test_the_interface_is_as_pinned(beamctl_client, tmp_path):
    lines = {
        *flags("beamctl", typer.main.get_command(create_app())),
        *routes(httpx.get(f"{beamctl_client.url}/openapi.json", trust_env=False).json()),
    }
    for package in (beamctl, beamctl_drivers):
        for name in package.__all__:
            lines.update(python_names(f"{package.__name__}.{name}", getattr(package, name)))
    (current := tmp_path / "interface.txt").write_text("\n".join(sorted(lines)) + "\n")
    pinned = set(Path(__file__).with_name("interface.txt").read_text().splitlines())
    # An argument that was required may become optional.
    kept = lines | {line.replace("=)", ")") for line in lines}
    assert pinned - kept == set(), "these were promised"
    assert lines - pinned == set(), f"if these are meant to be public, add them from {current}"
