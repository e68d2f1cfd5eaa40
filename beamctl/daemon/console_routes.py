"""Serves the console's files, its table of figures, and Plotly's script from its package."""

import json
from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import FileResponse, Response

from beamctl.errors import NotFoundError
from beamctl.model.figures.catalogue import GROUPS

# Windows takes media types from its registry, where .js may be wrong.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; frame-ancestors 'none'",
    "Cache-Control": "no-cache",
}


def console_routes() -> APIRouter:
    router = APIRouter(include_in_schema=False)
    own = {each.name: each for each in (Path(__file__).parent / "console").iterdir()}

    @router.get("/")
    def page() -> FileResponse:
        return asset("index.html")

    @router.get("/console/figure-table.js")
    def figure_table() -> Response:
        groups = {
            group: [
                each._asdict() | {"heading": each.heading, "suffix": each.suffix}
                for each in members
            ]
            for group, members in GROUPS.items()
        }
        script = f"export const GROUPS = {json.dumps(groups)};\n"
        return Response(script, headers=_HEADERS, media_type=_TYPES[".js"])

    @router.get("/console/{name}")
    def asset(name: str) -> FileResponse:
        if name == "plotly.min.js":
            path = Path(str(files("plotly") / "package_data" / name))
        elif name in own:
            path = own[name]
        else:
            raise NotFoundError("the console has no such file")
        return FileResponse(path, headers=_HEADERS, media_type=_TYPES[path.suffix])

    return router
