import argparse
import platform
import tempfile
import time
from pathlib import Path

from benchmarks import (
    calibration,
    fields,
    growth,
    load,
    losses,
    peers,
    release,
    stations,
    swarm,
    zones,
)
from cesim_core.numerics.threads import available_threads
from tests.service import Running

PARTS = {
    "release": release,
    "fields": fields,
    "stations": stations,
    "zones": zones,
    "peers": peers,
    "losses": losses,
    "growth": growth,
    "load": load,
    "swarm": swarm,
    "calibration": calibration,
}

parser = argparse.ArgumentParser("python -m benchmarks")
parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
parser.add_argument("--data", type=Path, help="the real earthquakes; else they are synthetic")
parser.add_argument("--only", default="", help="run the rows whose name holds this text")
parser.add_argument("--repeats", type=int, default=3, help="of each job; the median counts")
for name in ("release", "openquake"):
    about = "its environment, which is made if it is missing"
    parser.add_argument(f"--{name}", type=Path, default=Path(f".venv-{name}"), help=about)
options = parser.parse_args()
if unknown := set(options.parts) - set(PARTS):
    parser.error(f"there is no part {unknown.pop()!r}")

print(f"{available_threads()} cores, {platform.machine()}, Python {platform.python_version()}")
with tempfile.TemporaryDirectory() as folder, Running(Path(folder), lease_seconds=15) as running:
    for name in options.parts or PARTS:
        print(f"\n## {name}", flush=True)
        started = time.monotonic()
        PARTS[name].main(running, options)
        print(f"\nThat took {time.monotonic() - started:.0f} s.", flush=True)
