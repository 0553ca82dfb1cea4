"""The documents of USGS's event service."""

import re
from typing import Annotated, TypeVar

from pydantic import AliasPath, BaseModel, Field, ValidationError

from app.errors import ConflictError, UpstreamError
from app.events.record import ID_PATTERN
from app.events.sources.download import Downloader
from cesim_core.errors import NotFoundError

Document = TypeVar("Document", bound=BaseModel)


def _property(*path: str) -> AliasPath:
    return AliasPath("properties", *path)


class Content(BaseModel):
    url: str | None = None
    length: int | None = None


class Product(BaseModel):
    """One version of one network's ShakeMap."""

    id: str
    source: str = ""
    code: str = ""
    status: str = "UPDATE"
    weight: float = Field(0, validation_alias="preferredWeight")
    updated: int = Field(0, validation_alias="updateTime")
    # PHP writes an empty map, as of a deleted product, as an empty list.
    contents: dict[str, Content] | Annotated[list[None], Field(max_length=0)] | None = None


class Earthquake(BaseModel):
    """An entry of a summary feed or, with `products`, a detail. Times are in epoch ms."""

    id: str = Field(pattern=ID_PATTERN)
    listed_ids: str | None = Field(None, validation_alias=_property("ids"))
    types: str | None = Field(None, validation_alias=_property("types"))
    magnitude: float | None = Field(None, validation_alias=_property("mag"))
    magnitude_type: str | None = Field(None, validation_alias=_property("magType"))
    place: str | None = Field(None, validation_alias=_property("place"))
    updated: int = Field(validation_alias=_property("updated"))
    detail: str | None = Field(None, validation_alias=_property("detail"))
    lon: float = Field(validation_alias=AliasPath("geometry", "coordinates", 0))
    lat: float = Field(validation_alias=AliasPath("geometry", "coordinates", 1))
    depth_km: float | None = Field(None, validation_alias=AliasPath("geometry", "coordinates", 2))
    products: list[Product] = Field([], validation_alias=_property("products", "shakemap"))

    @property
    def ids(self) -> list[str]:
        """All of the earthquake's ids, the preferred one first."""
        others = [i for i in (self.listed_ids or "").split(",") if re.fullmatch(ID_PATTERN, i)]
        return list(dict.fromkeys([self.id, *others]))

    @property
    def shakemap(self) -> Product | None:
        """The preferred ShakeMap. A deletion also ends the earlier versions of its product."""
        newest = {(p.source, p.code): p for p in sorted(self.products, key=lambda p: p.updated)}
        alive = [p for p in newest.values() if p.status.upper() != "DELETE"]
        return max(alive, key=lambda p: (p.weight, p.updated), default=None)


def address(path: str, usgs: Downloader) -> str:
    return f"{usgs.settings.usgs_url.rstrip('/')}/{path}"


def detail(event_id: str, usgs: Downloader, url: str | None = None) -> Earthquake:
    """Return an earthquake with its products, from `url` if the feed gave one."""
    url = url or address(f"earthquakes/feed/v1.0/detail/{event_id}.geojson", usgs)
    try:
        return document(url, Earthquake, usgs)
    except NotFoundError:
        raise NotFoundError(f"USGS has no event {event_id}.") from None
    except ConflictError:
        raise ConflictError(f"USGS has deleted the event {event_id}.") from None


def document(url: str, kind: type[Document], usgs: Downloader) -> Document:
    try:
        return kind.model_validate_json(usgs.get(url))
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"{'.'.join(map(str, fault['loc']))[:100]} {fault['msg']}".strip()
        raise UpstreamError(f"The reply from {url!r:.300} is malformed: {cause}.") from None
