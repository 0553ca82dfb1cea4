"""The `cesim` command. Each subcommand imports what it needs, so that --help is quick."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from app.logs import configure_logs
from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.version import __version__

cli = typer.Typer(
    help="Near real-time maps with honest uncertainty. Settings also come from CESIM_ variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

DataDir = Annotated[
    Path | None, typer.Option(help="For results and Redis.", show_default="cesim-data")
]
File = Annotated[Path | None, typer.Option(exists=True, dir_okay=False, rich_help_panel="Files")]


def settings_with(**flags: Any) -> Settings:
    """A flag that was given overrides the environment."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"CESIM_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise InputError(" ".join(faults)) from None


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
    from app.jobs.worker import work
    from app.mapping.warm_up import warm_up
    from app.service import Service

    jobs = Service.of(settings_with(data_dir=data_dir)).jobs
    warm_up()
    work(jobs)


@cli.command()
def run(
    stations: Annotated[
        list[Path] | None, typer.Argument(exists=True, dir_okay=False, help="Station files.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", help="A new or empty folder.")] = Path(
        "cesim-out"
    ),
    request: Annotated[
        str, typer.Option(help="The request of POST /v1/jobs: a file, or JSON text.")
    ] = "{}",
    sites: File = None,
    rupture: File = None,
    vs30: File = None,
    prior: File = None,
    shakemap_grid: File = None,
    shakemap_uncertainty: File = None,
    covariates: File = None,
) -> None:
    """Files in, rasters out, with no server."""
    from app.local import read_request, run_here
    from app.mapping.submission import PARTS, Submission

    given = locals()
    files = {part: given[part].read_bytes() for part in PARTS if part != "stations" and given[part]}
    station_files = [path.read_bytes() for path in stations or []]
    run_here(Submission(read_request(request), station_files, files), out, settings_with())


@cli.command()
def demo(
    out: Annotated[Path, typer.Option("--out", "-o", help="Where to save the maps.")] = Path(
        "cesim-demo"
    ),
) -> None:
    """Start the service, map a synthetic earthquake over HTTP, save the maps and stop."""
    from app.demo import run_demo

    run_demo(out)


def main() -> None:
    try:
        cli()
    except (InputError, OSError) as error:
        sys.exit(f"Error: {error}")
