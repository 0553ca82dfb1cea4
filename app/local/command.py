"""The command `cesim run`."""

from pathlib import Path
from typing import Annotated

import typer

from app.local.options import (
    JOB_PANEL,
    Bounds,
    Figure,
    File,
    Files,
    Measures,
    Out,
    Realizations,
    Seed,
    Thresholds,
    importing,
    settings_with,
)


def run(
    files: Annotated[
        list[Path] | None,
        typer.Argument(exists=True, help="Files of any role, folders, or zips of folders."),
    ] = None,
    out: Out = Path("cesim-out"),
    figure: Figure = True,
    measures: Measures = None,
    realizations: Realizations = None,
    seed: Seed = None,
    thresholds: Thresholds = None,
    bounds: Bounds = None,
    origin: Annotated[
        str | None,
        typer.Option(
            metavar="LON,LAT,MAG[,DEPTH[,RAKE]]",
            help="The earthquake, with its depth in km.",
            rich_help_panel=JOB_PANEL,
        ),
    ] = None,
    request: Annotated[
        str,
        typer.Option(
            help="The request of POST /v1/jobs: a file, or JSON text. Flags override it.",
            rich_help_panel=JOB_PANEL,
        ),
    ] = "{}",
    stations: Files = None,
    sites: File = None,
    rupture: Files = None,
    vs30: File = None,
    prior: File = None,
    shakemap_grid: File = None,
    shakemap_uncertainty: File = None,
    shakemap_info: File = None,
    covariates: File = None,
) -> None:
    """Files in, rasters out, with no server."""
    given = locals()  # Each part has a flag of its own name.
    with importing("boto3"):
        from app.local.flags import with_flags
        from app.local.running import read_request, run_here, submission_of

    settings = settings_with()
    flags = measures, realizations, seed, thresholds, bounds, origin
    options = with_flags(read_request(request), *flags)
    run_here(submission_of(options, files or [], given, settings), out, settings, figure=figure)
