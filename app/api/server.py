"""The FastAPI application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline

from app.api import events, files, health, jobs, maps
from app.api.access import allow_origins, authorize
from app.api.catalogue import add_catalogue
from app.api.problems import documented, handle_errors
from app.housekeeping import housekeeping
from app.service import Service
from app.web.page import add_page
from cesim_core.mapping.request import JobRequest
from cesim_core.version import __version__

DESCRIPTION = """Near real-time maps with honest uncertainty: the mean, the standard error and
equally plausible realizations of a field, by conditional simulation. Errors are RFC 9457 problem
documents."""


def create_app(service: Service) -> FastAPI:
    """Return the application. The process that serves it must set `state.intake`."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with housekeeping(service):
            yield

    app = FastAPIOffline(
        title="cesim",
        version=__version__,
        description=DESCRIPTION,
        redoc_url=None,
        lifespan=lifespan,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
    )
    app.state.service = service
    handle_errors(app)
    allow_origins(app, service.settings)
    app.include_router(health.probes)
    for router in (
        jobs.router,
        files.router,
        maps.router,
        maps.places,
        events.router,
        health.router,
    ):
        app.include_router(
            router, dependencies=[Depends(authorize)], responses=documented(401, 403, 422, 503)
        )
    add_page(app, service.settings)
    generate = app.openapi

    @cache
    def openapi() -> dict[str, Any]:
        document = generate()
        request = JobRequest.model_json_schema(ref_template="#/components/schemas/{model}")
        document["components"]["schemas"] |= request.pop("$defs") | {"JobRequest": request}
        add_catalogue(document)
        if not service.settings.has_keys:
            for operation in (op for item in document["paths"].values() for op in item.values()):
                operation.pop("security", None)
        return document

    app.openapi = openapi  # type: ignore[method-assign]
    return app
