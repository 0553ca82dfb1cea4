"""What 3,000 zones add to a job, and that its memory does not grow with the realizations.

It also runs without a service: python -m benchmarks.zones
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import shapely

from benchmarks.cases import Case
from cesim_core import make_map

ZONES = 3000
CASE = Case.square(512, 400)
PEAK = """
import resource, sys
from benchmarks.zones import run, synthetic_zones
run(synthetic_zones(), realizations=int(sys.argv[1]), keep_realizations=False, thresholds=[0.5])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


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


def run(zones, **keys):
    """Return the wall and CPU seconds of a whole job, from its files' bytes to its outputs."""
    request, files = CASE.submission(**keys)
    with tempfile.TemporaryDirectory() as folder:
        wall, cpu = time.perf_counter(), time.process_time()
        make_map(request=request, zones=zones, **files).write(folder, figures=False)
        return time.perf_counter() - wall, time.process_time() - cpu


def main(running=None, options=None):
    repeats = max(9, options.repeats if options else 0)
    run(synthetic_zones())  # So that every library is loaded.
    print(f"{CASE.name} stations, 100 draws, {ZONES:,} zones. Medians of {repeats} runs.\n")
    print("| Borders | Thresholds | Without zones | With zones | Added | Added, by CPU time |")
    print("|---" * 6 + "|")
    for borders, thresholds in itertools.product(("straight", "winding"), ([], [-0.5, 0, 0.5])):
        zones = synthetic_zones(borders == "winding")
        pairs = [[run(own, thresholds=thresholds) for own in (None, zones)] for _ in range(repeats)]
        (wall, cpu), (zoned_wall, zoned_cpu) = np.median(pairs, axis=0)
        print(
            f"| {borders} | {len(thresholds)} | {wall:.2f} s | {zoned_wall:.2f} s | "
            f"{zoned_wall / wall - 1:.0%} | {zoned_cpu / cpu - 1:.0%} |",
            flush=True,
        )
    print(f"\nThe machine's load was {os.getloadavg()[0]:.1f}.")
    for draws in (500, 2000):
        peak = subprocess.check_output([sys.executable, "-c", PEAK, str(draws)], text=True)
        print(f"Peak memory with {draws:,} draws: {peak.strip()} MB")


if __name__ == "__main__":
    main()
