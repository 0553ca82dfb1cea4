"""The page, its files and its example. None of them holds a user's data, so none needs a key."""

import html
import json
from pathlib import Path
from string import Template
from typing import Any, get_args
from urllib.parse import urlsplit

from fastapi import FastAPI, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles
from xstatic.pkg import leaflet

from app.events.sources import configured
from app.settings import Settings
from app.synthetic import synthetic_earthquake
from cesim_core.errors import NotFoundError
from cesim_core.formats.roles import ROLES
from cesim_core.mapping.outputs.exports import EXPORTS
from cesim_core.shaking.components import Component
from cesim_core.shaking.models import MODELS
from cesim_core.version import __version__

FOLDER = Path(__file__).parent
EXAMPLE = {
    "synthetic-request.json": ("request", "application/json"),
    "synthetic-stations.csv": ("stations", "text/csv"),
    "synthetic-rupture.json": ("rupture", "application/json"),
}
# Without no-cache, a browser could mix the modules of two releases.
HEADERS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"}


class _Files(StaticFiles):
    def file_response(self, *arguments: Any, **keywords: Any) -> Response:
        response = super().file_response(*arguments, **keywords)
        response.headers.update(HEADERS)
        return response


def add_page(app: FastAPI, settings: Settings) -> None:
    offered = {
        "keysOn": settings.has_keys,
        "basemap": {"url": settings.basemap_url, "attribution": settings.basemap_attribution},
        "roles": {n: {"title": r.title, "shaking": r.implies_shaking} for n, r in ROLES.items()},
        "exports": {n: {"title": e.title, "labels": e.labels} for n, e in EXPORTS.items()},
        "models": list(MODELS),
        "components": get_args(Component),
        "sources": [{"title": s.title, "example": s.example_id} for s in configured(settings)],
    }
    template = Template((FOLDER / "index.html").read_text("utf-8"))
    page = template.substitute(offered=html.escape(json.dumps(offered)), version=__version__)
    headers = HEADERS | {"Content-Security-Policy": _policy(settings.basemap_url)}

    @app.get("/", include_in_schema=False)
    async def get_page() -> Response:
        return HTMLResponse(page, headers=headers)

    @app.get("/example/{name}", include_in_schema=False)
    def get_example(name: str) -> Response:
        if name not in EXAMPLE:
            raise NotFoundError(f"The example's files are {', '.join(EXAMPLE)}.")
        part, media_type = EXAMPLE[name]
        return Response(synthetic_earthquake()[part], 200, HEADERS, media_type)

    app.mount("/static/leaflet", _Files(directory=leaflet.BASE_DIR))
    app.mount("/static", _Files(directory=FOLDER / "static"))


def _policy(basemap_url: str | None) -> str:
    images = "'self' data:"  # Leaflet cancels a tile by giving it an empty data: image.
    if host := (parts := urlsplit(basemap_url or "")).netloc:
        # A policy can leave open only a host's first label, where Leaflet's {s} stands.
        host = f"*.{host.partition('.')[2]}" if "{s}" in host else host
        images += f" {parts.scheme}://{host}" if parts.scheme else f" {host}"
    return (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        f"img-src {images}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
