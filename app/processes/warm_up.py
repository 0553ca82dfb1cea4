"""A tiny job, so that forked processes find GDAL, PROJ, the numerics and the towns loaded."""

import importlib
import tempfile
from contextlib import suppress
from pathlib import Path

from cesim_core.mapping.job import map_plan, plan_of
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.places.gazetteer import gazetteer
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission

_REQUEST = """{
  "stations": [{"lon": 0.1, "lat": 0.1, "value": 1}, {"lon": 0.12, "lat": 0.1, "value": 2}],
  "grid": {"bounds": [0, 0, 1, 1], "shape": [8, 8]},
  "covariance": {"range_km": 5}, "realizations": 2, "seed": 0
}"""

# Some jobs import these on first use. Arrow looks for pandas when it is first given a list.
_LAZY = (
    "cesim_core.mapping.pictures.variogram",
    "pandas",
    "pyarrow.compute",
    "pyarrow.csv",
    "pyarrow.parquet",
    "scipy.interpolate",
    "scipy.ndimage",
    "scipy.optimize",
)


def warm_up() -> None:
    for name in _LAZY:
        importlib.import_module(name)
    gazetteer()
    # A full disk must not stop the start, since only a running service can DELETE.
    with suppress(OSError), tempfile.TemporaryDirectory() as folder:
        plan = plan_of(Submission(parse_request(_REQUEST)), Limits())
        map_plan(plan, threads=1).write(Path(folder))
