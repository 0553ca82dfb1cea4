"""What 3,000 zones add to a job, and that its memory does not grow with the realizations."""

import gc
import itertools
import json
import os
import tempfile
import time
from functools import partial

import numpy as np
import shapely

from benchmarks.cases import Case, post, table
from cesim_core import make_map

ZONES = 3000
CASE = Case.square(512, 400)


def synthetic_zones(winding=False):
    """Return GeoJSON of Voronoi cells that tile the map, with straight or winding borders."""
    box = shapely.box(*CASE.grid.bounds)
    seeds = np.random.default_rng(0).uniform(box.bounds[:2], box.bounds[2:], (ZONES, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    shapes = shapely.intersection(cells, box)
    if winding:  # A vertex every km, each moved by a smooth function, so that they still tile.
        dense = shapely.segmentize(shapes, 1000)
        shapes = shapely.transform(
            dense, lambda points: points + 250 * np.sin(points[:, ::-1] / 700)
        )
    shapes = shapely.transform(shapes, lambda points: points.round(1))
    features = [
        {"type": "Feature", "properties": {"id": k, "name": f"Zone {k}"}, "geometry": json.loads(g)}
        for k, g in enumerate(shapely.to_geojson(shapes))
    ]
    crs = {"type": "name", "properties": {"name": CASE.grid.crs}}
    return json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}).encode()


def in_library(zones, **keys):
    """Return the CPU seconds of a whole job, from its files' bytes to its outputs."""
    request, files = CASE.submission(**keys)
    gc.freeze()  # As a worker and the command do.
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        make_map(request=request, zones=zones, **files).write(folder, figures=False)
        return time.process_time() - started


def in_service(service, zones, **keys):
    """Return the seconds from POST to finished outputs."""
    request, files = CASE.submission(**keys)
    return post(service, request, files | ({"zones": zones} if zones else {}))[0]


def peak_megabytes(service, draws):
    request, files = CASE.submission(realizations=draws, keep_realizations=False, thresholds=[0.5])
    job = post(service, request, files | {"zones": synthetic_zones()})[1]
    return job["diagnostics"]["peak_memory_bytes"] / 1e6


def main(service, options):
    def row(borders, thresholds):
        zones, cells = synthetic_zones(borders == "winding"), [borders, str(len(thresholds))]
        for measure in (partial(in_service, service), in_library):
            pairs = [
                [measure(own, thresholds=thresholds) for own in (None, zones)]
                for _ in range(options.repeats)
            ]
            without, zoned = np.median(pairs, axis=0)
            cells += [without, zoned, f"{zoned / without - 1:.0%}"]
        return cells

    in_library(synthetic_zones())  # So that every library is loaded.
    print(f"{CASE.name} stations, 100 draws, {ZONES:,} zones.")
    header = ["Borders", "Thresholds", "Job (s)", "With zones", "Added"]
    cases = [("straight", []), ("straight", [-0.5, 0, 0.5]), ("winding", [])]
    table([*header, "CPU (s)", "With zones", "Added"], itertools.starmap(row, cases))
    print(f"\nThe machine's load was {os.getloadavg()[0]:.1f}.")
    table(["Draws", "Peak memory (MB)"], ([n, peak_megabytes(service, n)] for n in (500, 2000)))
