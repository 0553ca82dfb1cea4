"""The replay of `checks/replay.py`, on two synthetic earthquakes and in a few seconds."""

import gzip
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
EVENTS = """event,time,lon,lat,depth_km,magnitude
first,2020-10-27T01:00:00Z,13.2,42.7,9,3.4
second,2020-10-30T01:00:00Z,13.3,42.6,12,3.1
"""


@pytest.mark.parametrize("through", ["fdsn", "folder"])
def test_each_event_ends_with_the_map_of_its_final_files(tmp_path, through):
    rows = (
        f"{event},SY.S{k},{13.1 + 0.05 * k:.2f},42.65,{0.004 / (k + 1):.4g},{source}\n"
        for event in ("first", "second")
        for k, source in enumerate(["RRSM", "ESM", "RRSM", "ESM"])
    )
    readings = "event,id,lon,lat,PGA (g),source\n" + "".join(rows)
    (tmp_path / "events.csv").write_text(EVENTS)
    (tmp_path / "readings.csv.gz").write_bytes(gzip.compress(readings.encode()))
    command = [sys.executable, "checks/replay.py", tmp_path, "--seconds", "4", "--through", through]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "2 earthquakes" in done.stdout and "3 kills" in done.stdout
