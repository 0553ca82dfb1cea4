"""The `cesim` command. Each subcommand imports only the part of the service that it needs."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from app.local.calibrate import calibrate
from app.local.command import run
from app.local.options import (
    Bounds,
    DataDir,
    Figure,
    JobOptions,
    Measures,
    Out,
    Realizations,
    Seed,
    Thresholds,
    importing,
    settings_with,
)
from app.logs import configure_logs
from cesim_core.errors import InputError, NotFoundError
from cesim_core.version import __version__

cli = typer.Typer(
    help="Near real-time maps with honest uncertainty. Settings also come from CESIM_ variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _need_unix() -> None:
    if not hasattr(os, "fork"):
        raise InputError(
            "The service forks its workers, which Windows cannot do: use WSL or a container. "
            "`cesim run`, `cesim event` and the library need no service."
        )


def _version(asked: bool) -> None:
    if asked:
        print(f"cesim {__version__}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    configure_logs()


@cli.command()
def serve(
    host: Annotated[str | None, typer.Option(show_default="127.0.0.1")] = None,
    port: Annotated[
        int | None, typer.Option(help="0 takes a free one.", show_default="8000")
    ] = None,
    data_dir: DataDir = None,
    workers: Annotated[int | None, typer.Option(show_default="2")] = None,
    allow_keyless: Annotated[
        bool | None, typer.Option("--allow-keyless", help="Serve beyond loopback without API keys.")
    ] = None,
) -> None:
    """Start the API, the workers and, without CESIM_REDIS_URL, an embedded Redis."""
    _need_unix()
    with importing():
        from app.processes import supervisor

    settings = settings_with(
        host=host, port=port, data_dir=data_dir, workers=workers, allow_keyless=allow_keyless
    )
    supervisor.serve(
        settings, lambda url: print(f"cesim is at {url} (Ctrl-C stops it)", flush=True)
    )


@cli.command()
def worker(data_dir: DataDir = None) -> None:
    """Start one more worker, for CESIM_REDIS_URL or for the service that has this data folder."""
    _need_unix()
    with importing():
        from app.jobs.worker import work
        from app.processes.warm_up import warm_up
        from app.service import Service

    jobs = Service.of(settings_with(data_dir=data_dir)).jobs
    warm_up()
    work(jobs)


cli.command()(run)
cli.command()(calibrate)


_SOURCE = "The source of earthquakes"
SourceName = Annotated[
    str | None,
    typer.Option(
        "--source",
        metavar="usgs|emsc|fdsn|folder",
        help="emsc fills in --fdsn and --stations-url for EMSC, with RRSM and ESM.",
        show_default="usgs, or the one that other flags or settings name",
        rich_help_panel=_SOURCE,
    ),
]
FdsnUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="An FDSN event service: its address before /fdsnws/event/1/query.",
        rich_help_panel=_SOURCE,
    ),
]
StationsUrls = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEMPLATE",
        help="A URL of an earthquake's readings, with {id} for its id. It may be repeated, and a "
        "later one's reading of a station replaces an earlier one's.",
        rich_help_panel=_SOURCE,
    ),
]
SourceFolder = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Each subfolder, with its files at any depth, is an event of that name.",
        rich_help_panel=_SOURCE,
    ),
]


def _named_source(source: str | None, fdsn: str | None, folder: Path | None) -> str | None:
    """Return the source that the flags name, if any. They override the environment's."""
    if (folder and (fdsn or source not in (None, "folder"))) or (fdsn and source == "usgs"):
        raise InputError("The flags name two sources. Give one of --source, --fdsn and --folder.")
    if folder:
        return "folder"
    return source or ("fdsn" if fdsn else None)


@cli.command()
def event(
    event_id: Annotated[str, typer.Argument(help="Its id at the source, such as ci38457511.")],
    out: Out = Path("cesim-out"),
    figure: Figure = True,
    measures: Measures = None,
    realizations: Realizations = None,
    seed: Seed = None,
    thresholds: Thresholds = None,
    bounds: Bounds = None,
    request: JobOptions = "{}",
    source: SourceName = None,
    fdsn: FdsnUrl = None,
    stations_url: StationsUrls = None,
    folder: SourceFolder = None,
) -> None:
    """Fetch an earthquake from USGS, or another source that is set up, and map it here."""
    from app.errors import ConflictError, UpstreamError
    from app.events import sources
    from app.local.flags import with_flags
    from app.local.running import read_request, run_here

    name = _named_source(source, fdsn, folder)
    settings = settings_with(
        source=name, fdsn_url=fdsn, stations_urls=stations_url, watch_folder=folder
    )
    options = with_flags(read_request(request), measures, realizations, seed, thresholds, bounds)
    sources.check_options(options, settings)
    try:
        fetched = sources.ask_in_turn(
            sources.configured(settings, name), event_id, lambda one: one.fetch(event_id, options)
        )
    except (ConflictError, NotFoundError, UpstreamError) as error:
        sys.exit(f"Error: {error}")
    print(f"Version {fetched.version!r}")
    run_here(fetched.submission, out, settings, fetched.notices, figure=figure)


@cli.command()
def watch(
    source: SourceName = None,
    fdsn: FdsnUrl = None,
    stations_url: StationsUrls = None,
    folder: SourceFolder = None,
    min_magnitude: Annotated[
        float | None,
        typer.Option(min=0, max=10, show_default="4.5, that of --feed, or none for a folder"),
    ] = None,
    region: Annotated[
        str | None,
        typer.Option(
            metavar="W,S,E,N",
            help="Of epicentres, in degrees. East < west crosses the antimeridian.",
        ),
    ] = None,
    feed: Annotated[
        str | None,
        typer.Option(
            help="A USGS summary feed, such as significant_month or 2.5_day.",
            show_default="the week's that holds --min-magnitude",
        ),
    ] = None,
    request: JobOptions = "{}",
    interval: Annotated[
        float | None,
        typer.Option(
            min=0.05, max=3600, help="Seconds between polls.", show_default="60, or 2 for a folder"
        ),
    ] = None,
    data_dir: DataDir = None,
) -> None:
    """Map each earthquake of a source, on CESIM_REDIS_URL or this data folder's service."""
    _need_unix()
    with importing():
        from app.events import sources, watcher
        from app.local.running import read_request
        from app.service import Service

    settings = settings_with(
        source=_named_source(source, fdsn, folder),
        fdsn_url=fdsn,
        stations_urls=stations_url,
        watch_folder=folder,
        data_dir=data_dir,
    )
    watched = sources.watched(settings, sources.Selection.of(min_magnitude, region, feed))
    watched.interval = interval or watched.interval
    options = read_request(request)
    sources.check_options(options, settings)
    # It is safe to kill at any moment, so Ctrl-C need not wait for a download.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    watcher.watch(Service.of(settings).jobs, watched, options)


@cli.command()
def demo(
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save the maps.")] = Path(
        "cesim-demo"
    ),
) -> None:
    """Start the service, map a synthetic earthquake over HTTP, save the maps and stop."""
    _need_unix()
    from app.demo import run_demo

    run_demo(out)


def main() -> None:
    try:
        cli()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
