"""The `cesim` command. Each subcommand imports only the part of the service that it needs."""

import os
import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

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


@cli.command()
def event(
    event_id: Annotated[str, typer.Argument(help="A USGS id, such as ci38457511.")],
    out: Out = Path("cesim-out"),
    figure: Figure = True,
    measures: Measures = None,
    realizations: Realizations = None,
    seed: Seed = None,
    thresholds: Thresholds = None,
    bounds: Bounds = None,
    request: JobOptions = "{}",
) -> None:
    """Fetch an earthquake's preferred ShakeMap from USGS and map it, with no server."""
    from app.errors import ConflictError, UpstreamError
    from app.events import shakemaps, usgs
    from app.local.flags import with_flags
    from app.local.running import read_request, run_here

    settings = settings_with()
    options = with_flags(read_request(request), measures, realizations, seed, thresholds, bounds)
    shakemaps.check_options(options, settings)
    try:
        fetched = shakemaps.fetch(usgs.earthquake(event_id, settings), options, settings)
    except (ConflictError, NotFoundError, UpstreamError) as error:
        sys.exit(f"Error: {error}")
    print(f"ShakeMap {fetched.source!r}")
    run_here(fetched.submission, out, settings, fetched.notices, figure=figure)


@cli.command()
def watch(
    min_magnitude: Annotated[
        float | None, typer.Option(min=0, max=10, show_default="4.5, or that of --feed")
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
        float, typer.Option(min=0.05, max=3600, help="Seconds between polls.")
    ] = 60,
    data_dir: DataDir = None,
) -> None:
    """Map each new ShakeMap in a USGS feed, on CESIM_REDIS_URL or this data folder's service."""
    _need_unix()
    from app.events.feed import Selection
    from app.events.watcher import Watcher
    from app.local.running import read_request
    from app.service import Service

    selection = Selection.of(feed, min_magnitude, region)
    jobs = Service.of(settings_with(data_dir=data_dir)).jobs
    # It is safe to kill at any moment, so Ctrl-C need not wait for a download.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    Watcher(jobs, selection, read_request(request), interval).run()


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
