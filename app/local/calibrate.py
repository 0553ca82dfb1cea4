"""The command `cesim calibrate`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from app.local.options import settings_with
from cesim_core.errors import InputError


def calibrate(
    out: Annotated[Path, typer.Option("--out", "-o", dir_okay=False, help="The file to write.")],
    archive: Annotated[
        Path | None,
        typer.Argument(exists=True, help="A folder of earthquakes' folders, or a table of many."),
    ] = None,
    data_dir: Annotated[
        Path | None, typer.Option(help="Learn from the events of the service with this folder.")
    ] = None,
    measures: Annotated[
        str, typer.Option("--measures", "-m", help="Any that no station has is left out.")
    ] = "PGA,PGV,SA(0.3),SA(1.0),SA(3.0)",
    report: Annotated[bool, typer.Option(help="Save tables and a figure beside the file.")] = True,
    processes: Annotated[int | None, typer.Option(min=1, show_default="one for each core")] = None,
) -> None:
    """Learn a region and its stations from earlier earthquakes, for later maps to use."""
    from app.calibration import stored_events
    from app.local.running import printable, progress_bar
    from cesim_core.mapping.calibrating import calibrate_on
    from cesim_core.mapping.calibrating.sources import earthquakes_in

    if bool(archive) == bool(data_dir):
        raise InputError("Give either an archive or --data-dir.")
    if not out.parent.is_dir():
        raise InputError(f"The folder {out.parent} does not exist.")
    found = earthquakes_in(archive) if archive else stored_events(settings_with(data_dir=data_dir))
    with progress_bar() as bar:
        task = bar.add_task(f"Learning from {len(found):,} earthquakes", total=1)
        result = calibrate_on(
            found,
            measures.split(","),
            processes or os.cpu_count() or 1,
            lambda done: bar.update(task, completed=done),
        )
    print(*map(printable, repr(result).split("\n")), sep="\n")
    print("Saved:", *result.write(out, report=report), sep="\n  ")
