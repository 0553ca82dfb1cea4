"""`cesim calibrate`, the operator's calibration, and its renewal from the service's events."""

import hashlib

import numpy as np
from typer.testing import CliRunner

from app.cli import cli
from tests.archives import earthquake, write_folders
from tests.earthquakes import GRID
from tests.service import Running, until

SMALL = {"grid": GRID, "realizations": 0, "seed": 1}


def calibrate(*arguments):
    result = CliRunner().invoke(
        cli, ["calibrate", *map(str, arguments), "-m", "PGA", "--processes", "1"]
    )
    assert result.exit_code == 0, result.exception
    return result.stdout


def used(job):
    return job["diagnostics"]["models"].get("calibration")


def test_a_job_keeps_its_copy_of_the_operators_calibration(tmp_path):
    file, request = tmp_path / "region.cal", SMALL | {"origin": earthquake(100)[0]}
    archive = write_folders(tmp_path / "archive", map(earthquake, range(4)))
    assert "4 earthquakes at 24 stations" in calibrate(archive, "--out", file)
    with Running(tmp_path, workers=1, calibration=file) as service:
        first = service.run(request)
        assert used(first)["id"] == hashlib.sha256(file.read_bytes()).hexdigest()[:12]
        calibrate(
            write_folders(tmp_path / "more", map(earthquake, range(5))),
            "--out",
            file,
            "--no-report",
        )
        assert used(service.run(request))["earthquakes"] == 5

        again = service.run({}, path=f"/v1/jobs/{first['id']}/rerun")
        assert used(again) == used(first)
        assert np.array_equal(*(service.raster(job, "pga_mean.tif") for job in (first, again)))
        other = {"ground_motion": {"prior": {"model": "BSSA14"}}}
        assert not used(service.run(other, path=f"/v1/jobs/{first['id']}/rerun"))


def test_a_service_learns_from_its_own_events(tmp_path):
    def put(number):
        origin, stations = earthquake(number)
        reply = service.post(
            SMALL | {"origin": origin},
            path=f"/v1/events/quake{number}",
            method="PUT",
            stations=stations.to_csv(index=False).encode(),
        )
        return reply.raise_for_status().json()

    with Running(tmp_path, workers=1, calibrate_every_hours=1 / 3600) as service:
        for number in range(3):
            put(number)
        until(
            lambda: any(e["earthquakes"] == 3 for e in service.logged("calibration renewed")), 120
        )
        assert used(service.run(SMALL | {"origin": earthquake(100)[0]}))["earthquakes"] == 3
        assert len(put(0)["versions"]) == 1  # A new calibration is no change to an event.
    (service.folder / "events" / "quake1" / "event.json").write_text("")
    printed = calibrate(
        "--data-dir", service.folder, "--out", tmp_path / "region.cal", "--no-report"
    )
    assert "2 earthquakes" in printed and "Skipped quake1: Its record is damaged." in printed
