"""The command `cesim run`."""

from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated

import typer

from app.local import options as shared
from app.local.options import FILES_PANEL, JOB_PANEL, importing, settings_with
from cesim_core.formats.roles import ROLES, FileRole


def run(
    files: Annotated[
        list[Path] | None,
        typer.Argument(exists=True, help="Files of any role, folders, or zips of folders."),
    ] = None,
    out: shared.Out = Path("cesim-out"),
    figure: shared.Figure = True,
    measures: shared.Measures = None,
    realizations: shared.Realizations = None,
    seed: shared.Seed = None,
    thresholds: shared.Thresholds = None,
    bounds: shared.Bounds = None,
    origin: Annotated[
        str | None,
        typer.Option(
            metavar="LON,LAT,MAG[,DEPTH[,RAKE]]",
            help="The earthquake, with its depth in km.",
            rich_help_panel=JOB_PANEL,
        ),
    ] = None,
    exports: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Files for other tools, such as oasis,netcdf. A wrong name lists them all.",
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
    **by_role: Path | list[Path] | None,
) -> None:
    """Files in, rasters out, with no server."""
    with importing("boto3"):
        from app.local.flags import with_flags
        from app.local.running import read_request, run_here
        from cesim_core.mapping.inputs.paths import local_submission

    settings = settings_with()
    flags = measures, realizations, seed, thresholds, bounds, origin, exports
    options = with_flags(read_request(request), *flags)
    submission = local_submission(options, files or [], by_role, settings.limits)
    run_here(submission, out, settings, figure=figure)


def _role_flag(role: FileRole) -> Parameter:
    text = f"{role.title}. May be repeated." if role.repeatable else f"{role.title}."
    option = typer.Option(exists=True, dir_okay=False, help=text, rich_help_panel=FILES_PANEL)
    kind = list[Path] | None if role.repeatable else Path | None
    return Parameter(
        role.name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


# Typer makes the flags from the signature, so `**by_role` is replaced there by one for each role.
*_own, _ = signature(run).parameters.values()
_by_role = [_role_flag(role) for role in ROLES.values() if role.name != "request"]
run.__signature__ = Signature(_own + _by_role)  # type: ignore[attr-defined]
