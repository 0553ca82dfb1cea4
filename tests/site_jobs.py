"""A small synthetic earthquake with assets, and the same job done in parts."""

import json
from contextlib import ExitStack

import numpy as np

from app.api.examples import JOBS
from cesim_core.mapping.job import map_plan, plan_of
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.outputs.writing import write_part
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission

MOTION = {"prior": {"model": "BSSA14", "vs30": 400}, "correlation": "loth-baker-2013"}
REQUEST = JOBS["shaking"]["value"] | {
    "ground_motion": MOTION | {"imts": ["PGA", "SA(1.0)"]},
    "grid": {"bounds": [-118, 35.3, -117.2, 36.2], "shape": [10, 9]},
    "thresholds": {"PGA": [0.05, 0.1], "SA(1.0)": [0.02]},
    "seed": 1,
}
EXPORTS = ["openquake", "oasis", "simcenter", "netcdf", "shakemap"]


def assets(count=40):
    """The first lies off the map, and the second has no value."""
    places = np.random.default_rng(2).uniform((-118, 35.3), (-117.2, 36.2), (count, 2))
    rows = [f"a{k},Asset {k},{x},{y},{1000.5 * k}" for k, (x, y) in enumerate(places)]
    odd = ["off,Far,-100,35,5", 'blank,"=A1, B",-117.5,35.7,']
    return "\n".join(["id,name,lon,lat,value", *odd, *rows]).encode()


def mapped(request, **files):
    return map_plan(plan_of(Submission.of(parse_request(json.dumps(request)), [], files), Limits()))


def in_parts(folder, starts, request, **files):
    """Gives the outputs' folder and the report."""
    (out := folder / "outputs").mkdir()
    with ExitStack() as stack:
        parts = []
        for start, stop in zip(starts, [*starts[1:], request["realizations"]], strict=True):
            path = folder / f"part-{start}"
            write_part(path, mapped(request, **files).maps, range(start, stop), lambda _: None)
            parts.append(stack.enter_context(path.open("rb")))
        return out, mapped(request, **files).write(out, parts)
