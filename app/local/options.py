"""The options that several commands share, and their settings."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from app.settings import Settings
from cesim_core.errors import InputError

DataDir = Annotated[
    Path | None, typer.Option(help="For results and Redis.", show_default="cesim-data")
]
Out = Annotated[Path, typer.Option("--out", "-o", help="A new or empty folder.")]
JobOptions = Annotated[
    str, typer.Option(help="Job options, as for POST /v1/jobs: a file, or JSON text.")
]
JOB_PANEL, FILES_PANEL = "The job", "Files whose role you name"
Figure = Annotated[bool, typer.Option(help="Save a picture of each map beside its standard error.")]
Measures = Annotated[
    list[str] | None,
    typer.Option(
        "--measures",
        "-m",
        metavar="PGA,PGV,SA(1.0)",
        help="The measures of shaking to map.",
        show_default="PGA",
        rich_help_panel=JOB_PANEL,
    ),
]
Realizations = Annotated[
    int | None, typer.Option("--realizations", "-n", show_default="100", rich_help_panel=JOB_PANEL)
]
Seed = Annotated[int | None, typer.Option(show_default="a new one", rich_help_panel=JOB_PANEL)]
Thresholds = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[MEASURE=]LEVELS",
        help="For exceedance, in g or cm/s: 0.1,0.2, or PGV=10,20 once for each measure.",
        rich_help_panel=JOB_PANEL,
    ),
]
Bounds = Annotated[
    str | None, typer.Option(metavar="W,S,E,N", help="The map's extent.", rich_help_panel=JOB_PANEL)
]


def settings_with(**flags: Any) -> Settings:
    """Return the settings of the environment, overridden by the flags that were given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = (f"CESIM_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise InputError(" ".join(faults)) from None


@contextmanager
def importing(*unwanted: str) -> Iterator[None]:
    """Speed up the imports in the block: pause the garbage collector, and hide `unwanted` modules.

    Modules are never garbage. rasterio imports boto3, which is slow, whenever it can find it.
    """
    hidden: dict[str, Any] = {name: None for name in unwanted if name not in sys.modules}
    sys.modules.update(hidden)
    gc.disable()
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]
        gc.freeze()
        gc.enable()
