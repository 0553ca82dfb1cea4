"""The operator's settings, each from the environment variable CESIM_ and its name."""

import os
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, FilePath, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from cesim_core.mapping.limits import Limits


def _split(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _split_at_spaces(value: object) -> object:
    return value.split() if isinstance(value, str) else value  # A URL may hold commas.


def _origins(entries: list[str]) -> list[str]:
    """Return the origins as a browser writes them, since they are compared as text."""
    for entry in entries:
        if not re.fullmatch(r"\*|https?://[^/*@?#]+/?", entry, re.IGNORECASE):
            raise ValueError(f"{entry!r} is neither * nor an origin, such as https://example.org")
    origins = (entry.lower().rstrip("/") for entry in entries)
    return [o.removesuffix(":443" if o.startswith("https:") else ":80") for o in origins]


Words = Annotated[list[str], NoDecode, BeforeValidator(_split)]
Urls = Annotated[list[str], NoDecode, BeforeValidator(_split_at_spaces)]
Origins = Annotated[Words, AfterValidator(_origins)]


def _existing_files(paths: str) -> str:
    if lacking := [path for path in paths.split(os.pathsep) if path and not Path(path).is_file()]:
        raise ValueError(f"{lacking[0]} is not a file")
    return paths


Files = Annotated[str, AfterValidator(_existing_files)]  # Parted as the paths in PATH are.


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="CESIM_", env_ignore_empty=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    data_dir: Path = Path("cesim-data")
    redis_url: str | None = Field(None, pattern="^(redis|rediss|unix)://", repr=False)
    store_url: str | None = Field(None, pattern="^s3://[^/]")
    workers: int = Field(2, ge=0)
    threads: PositiveInt | None = None
    vs30: Files | None = None  # Only checked here: the library reads the variable itself.
    station_table: FilePath | None = None  # Likewise.
    calibration: FilePath | None = None
    calibrate_every_hours: PositiveFloat | None = None

    api_keys: Words = Field([], repr=False)
    read_only_api_keys: Words = Field([], repr=False)
    allow_keyless: bool = False
    allowed_hosts: Words = ["earthquake.usgs.gov"]
    cors_origins: Origins = []
    public_url: str | None = Field(None, pattern="^https?://[^/?#]+[^?#]*$")

    max_upload_bytes: PositiveInt = 256 * 2**20
    max_json_bytes: PositiveInt = 16 * 2**20
    max_stations: PositiveInt = Limits.stations
    max_sites: PositiveInt = Limits.sites
    max_cells: PositiveInt = Limits.cells
    max_values: PositiveInt = Limits.values
    max_site_values: PositiveInt = Limits.site_values
    max_queued_jobs: PositiveInt = 1000
    max_uploads: PositiveInt = 256
    read_timeout_seconds: PositiveFloat = 30
    reader_seconds: PositiveFloat = 600
    reader_memory_bytes: PositiveInt = 4 * 2**30

    job_seconds: PositiveFloat = 3600
    job_memory_bytes: PositiveInt = 16 * 2**30
    job_tries: PositiveInt = 3
    lease_seconds: int = Field(15, ge=2)
    part_values: PositiveInt | None = None
    event_slots: int = Field(3, ge=0)
    reserve_bytes: int | None = Field(None, ge=0)
    store_bytes: PositiveInt | None = None
    remove_oldest: bool = False
    retention_days: PositiveFloat | None = None
    cache_bytes: int = Field(512 * 2**20, ge=0)
    cache_seconds: PositiveInt = 7 * 86_400

    webhook_secret: str | None = Field(None, repr=False)
    event_webhooks: Words = []
    webhook_retry_seconds: PositiveFloat = 5
    usgs_url: str = "https://earthquake.usgs.gov"
    source: Literal["usgs", "emsc", "fdsn", "folder"] | None = None
    fdsn_url: str | None = None
    stations_urls: Urls = []
    watch_folder: Path | None = None
    basemap_url: str | None = None
    basemap_attribution: str = ""

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_only_api_keys)

    @property
    def limits(self) -> Limits:
        return Limits(
            self.max_stations, self.max_sites, self.max_cells, self.max_values, self.max_site_values
        )
