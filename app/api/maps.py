"""The routes that show a job: tiles, values at a point and at sites, a figure, and a base map."""

from collections.abc import AsyncIterator
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from anyio import Semaphore
from fastapi import APIRouter, Depends, Path, Query, Request, Response
from pydantic import BaseModel

from app.api.dependencies import BaseUrl, JobId, Limit, TheService
from app.api.downloads import open_output
from app.api.problems import documented
from app.errors import ConflictError
from app.jobs.record import ID_PATTERN
from app.pictures import base_map, point, sites, tiles, towns, zones
from cesim_core.mapping.pictures.scales import Scale, scale_of
from cesim_core.mapping.pictures.surfaces import Outputs, Surface

# Each viewer asks for dozens of tiles at once. They must not take the threads that submit jobs.
_slots = Semaphore(4)


async def _take_slot() -> AsyncIterator[None]:
    async with _slots:
        yield


def _outputs(service: TheService, job_id: JobId) -> Outputs:
    job = service.jobs.get(job_id)
    if job.status != "succeeded":
        raise ConflictError(f"The job's status is {job.status}. It has a map once it succeeds.")
    return Outputs(job.id, job, list(job.outputs), partial(open_output, service, job))


TheOutputs = Annotated[Outputs, Depends(_outputs)]


async def _surface(
    outputs: TheOutputs,
    name: Annotated[str, Path(description="A raster output", examples=["mean.tif"])],
    band: Annotated[int, Query(ge=1, description="From 1: realization 0 is band 1")] = 1,
) -> Surface:
    return outputs.surface(name, band)


TheSurface = Annotated[Surface, Depends(_surface)]


def _scale(
    service: TheService,
    surface: TheSurface,
    scale_from: Annotated[
        str | None, Query(pattern=ID_PATTERN, description="Another job, whose colour scale to use")
    ] = None,
) -> Scale:
    return scale_of(_outputs(service, scale_from).surface(surface.name) if scale_from else surface)


async def _page(
    limit: Limit = 20,
    offset: Annotated[int, Query(ge=0, le=10**9, description="How many matches to skip")] = 0,
) -> slice:
    return slice(offset, offset + limit)


TheScale = Annotated[Scale, Depends(_scale)]
ThePage = Annotated[slice, Depends(_page)]
Measure = Annotated[str | None, Query(description="By default the job's first")]
Realization = Annotated[int | None, Query(ge=0, description="Counted from 0")]
Search = Annotated[str, Query(max_length=200, description="Words of an id or a name")]
TileIndex = Annotated[int, Path(ge=0, lt=2**tiles.MAX_ZOOM)]

router = APIRouter(
    prefix="/v1/jobs/{job_id}",
    tags=["maps"],
    dependencies=[Depends(_take_slot, scope="function")],
    responses=documented(404, 409),
)
places = APIRouter(
    prefix="/v1", tags=["maps"], dependencies=[Depends(_take_slot, scope="function")]
)
_CACHED = {"Cache-Control": "private, max-age=3600"}
_PNG: dict[int | str, dict[str, Any]] = {200: {"content": {"image/png": {}}}}


def _png(image: bytes) -> Response:
    return Response(image, 200, _CACHED, "image/png")


def _json(reply: BaseModel) -> Response:
    return Response(reply.model_dump_json(), 200, _CACHED, "application/json")


@router.get("/map.png", response_class=Response, responses=_PNG)
def get_figure(service: TheService, outputs: TheOutputs, measure: Measure = None) -> Response:
    """The median or mean beside its standard error, with the stations and the rupture."""
    # Imported here, since matplotlib would slow every start.
    from cesim_core.mapping.pictures.figure import side_by_side

    outputs = replace(outputs, report=service.job(outputs.id))  # The caption counts its warnings.
    return _png(side_by_side(outputs, outputs.layer(measure)))


@router.get("/point")
def get_point(
    outputs: TheOutputs,
    lon: Annotated[float | None, Query(ge=-360, le=360)] = None,
    lat: Annotated[float | None, Query(ge=-90, le=90)] = None,
    x: Annotated[float | None, Query(ge=-1e15, le=1e15, description="On a local plane")] = None,
    y: Annotated[float | None, Query(ge=-1e15, le=1e15, description="On a local plane")] = None,
    realization: Realization = None,
) -> point.Point:
    """Each layer's value, standard error, 90% interval and exceedance. 404 outside the map."""
    return point.query(outputs, {"lon": lon, "lat": lat, "x": x, "y": y}, realization)


@router.get("/sites")
def find_sites(
    outputs: TheOutputs,
    page: ThePage,
    measure: Measure = None,
    search: Search = "",
    site: Annotated[int | None, Query(ge=0, description="Only this one, counted from 0")] = None,
    realization: Realization = None,
) -> sites.Ranking:
    """The job's sites, the highest median first. A search puts a whole id or name first, then
    whole words, then parts of words. 404 if the job has no sites."""
    return sites.ranking(outputs, outputs.layer(measure), search, page, site, realization)


@router.get("/zones")
def find_zones(
    outputs: TheOutputs,
    page: ThePage,
    measure: Measure = None,
    search: Search = "",
    zone: Annotated[int | None, Query(ge=0, description="Only this one, counted from 0")] = None,
) -> zones.ZoneRanking:
    """The job's zones, the highest average first, searched as the sites are. 404 if it has none."""
    return zones.ranking(outputs, outputs.layer(measure), search, page, zone)


@router.get("/zones/means", response_model=zones.ZoneMeans)
def get_zone_means(outputs: TheOutputs, measure: Measure = None) -> Response:
    """Every zone's average and shares above the thresholds, for drawing. 404 if it has none."""
    return _json(zones.means(outputs, outputs.layer(measure)))


@router.get("/towns")
def find_towns(
    outputs: TheOutputs,
    page: ThePage,
    measure: Measure = None,
    search: Search = "",
) -> towns.TownRanking:
    """The towns on the map, ranked and searched as the sites are. 404 if the job has none."""
    return towns.ranking(outputs, outputs.layer(measure), search, page)


@router.get("/sites/points", response_model=sites.Points)
def get_site_points(outputs: TheOutputs, measure: Measure = None) -> Response:
    """Every site's place and median, for drawing. 404 if the job has none."""
    return _json(sites.points(outputs, outputs.layer(measure)))


@router.get("/outputs/{name}/tilejson.json")
def get_tilejson(
    surface: TheSurface, scale: TheScale, base_url: BaseUrl, request: Request
) -> tiles.TileJson:
    """The address of a raster's tiles, and their colour scale."""
    folder = f"{base_url}v1/jobs/{surface.outputs.id}/outputs/{surface.name}"
    template = f"{folder}/tiles/{{z}}/{{x}}/{{y}}.png?band={surface.band}"
    if other := request.query_params.get("scale_from"):
        template += f"&scale_from={other}"
    return tiles.describe(surface, scale, template)


@router.get("/outputs/{name}/tiles/{z}/{x}/{y}.png", response_class=Response, responses=_PNG)
def get_tile(
    surface: TheSurface,
    scale: TheScale,
    z: Annotated[int, Path(ge=0, le=tiles.MAX_ZOOM)],
    x: TileIndex,
    y: TileIndex,
) -> Response:
    """An XYZ tile in Web Mercator, 256 pixels wide and transparent off the map."""
    return _png(tiles.tile(surface, scale, z, x, y))


@places.get("/base-map", response_model=base_map.BaseMap)
def get_base_map(view: Annotated[base_map.View, Query()]) -> Response:
    """The land, shores, borders and largest towns in a box."""
    return _json(base_map.base_map_of(view))
