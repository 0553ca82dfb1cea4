"""What 3,000 zones add to a job, and that its memory does not grow with the realizations.

It also runs without a service: python -m benchmarks.zones
"""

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

ZONES, VERTEX_SPACING_M = 3000, 1000
CASE = Case.square(512, 400)
PEAK = """
import resource, sys
from benchmarks.zones import run, synthetic_zones
run(synthetic_zones(), realizations=int(sys.argv[1]), keep_realizations=False, thresholds=[0.5])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


def synthetic_zones():
    """Return GeoJSON of Voronoi cells that tile the map, with some 40 vertices each."""
    box = shapely.box(*CASE.grid.bounds)
    seeds = np.random.default_rng(0).uniform(box.bounds[:2], box.bounds[2:], (ZONES, 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds)))
    shapes = shapely.segmentize(shapely.intersection(cells, box), VERTEX_SPACING_M)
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
    zones, repeats = synthetic_zones(), max(7, options.repeats if options else 0)
    run(zones)  # So that every library is loaded.
    print(f"{CASE.name} stations, 100 draws, {ZONES:,} zones. Medians of {repeats} runs.\n")
    print(
        "| Thresholds | Without zones | With zones | Added | Added, by CPU time |\n"
        + "|---" * 5
        + "|"
    )
    for thresholds in ([], [0.5], [-0.5, 0, 0.5]):
        pairs = [[run(own, thresholds=thresholds) for own in (None, zones)] for _ in range(repeats)]
        (wall, cpu), (zoned_wall, zoned_cpu) = np.median(pairs, axis=0)
        added = (f"{new / old - 1:.0%}" for new, old in [(zoned_wall, wall), (zoned_cpu, cpu)])
        print(
            f"| {len(thresholds)} | {wall:.2f} s | {zoned_wall:.2f} s | {' | '.join(added)} |",
            flush=True,
        )
    print(f"\nThe machine's load was {os.getloadavg()[0]:.1f}.")
    for draws in (500, 2000):
        peak = subprocess.check_output([sys.executable, "-c", PEAK, str(draws)], text=True)
        print(f"Peak memory with {draws:,} draws: {peak.strip()} MB")


if __name__ == "__main__":
    main()
