"""The service's calibration: the one that new jobs take, and its renewal from the events."""

import json
import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from app.children import die_with_parent, lower_priority
from app.errors import DamagedRecordError
from app.events.record import Record
from app.jobs.calibration import RENEWED
from app.jobs.connection import NAMESPACE
from app.jobs.inputs import load_submission
from app.jobs.registry import Jobs
from app.jobs.store import open_store
from app.logs import log
from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.mapping.calibrating.sources import Earthquake
from cesim_core.mapping.request import parse_request
from cesim_core.mapping.submission import Submission
from cesim_core.priors.calibration.file import read_calibration

_TURN = f"{NAMESPACE}:calibration:turn"  # While it exists, no API starts another renewal.
_READ_ROLES = ("stations", "station_table", "rupture", "vs30", "shakemap_grid", "shakemap_info")
_READ_KEYS = {"origin", "stations", "station_file"}


def stored_events(settings: Settings) -> list[Earthquake]:
    """Return the events in a service's store. The service need not be running."""
    ids = open_store(settings).folders("events", holding="event.json")
    return [Earthquake(id, partial(_newest_version, settings, id)) for id in ids]


def _newest_version(settings: Settings, event_id: str, keys: dict[str, Any]) -> Submission:
    """Return an event's readings and origin, with these keys in place of its own options."""
    store = open_store(settings)
    try:
        record = Record.model_validate_json(store.read(f"events/{event_id}/event.json") or b"")
        stored = load_submission(store, f"jobs/{record.versions[-1].job}/inputs", _READ_ROLES)
    except (ValueError, IndexError, DamagedRecordError):
        raise InputError("Its record is damaged.") from None
    if record.summary.withdrawn:
        raise InputError("Its source has withdrawn it.")
    own = stored.request.model_dump(mode="json", include=_READ_KEYS, exclude_none=True)
    return Submission(parse_request(json.dumps(own | keys)), stored.files)


def renew(jobs: Jobs, hours: float) -> None:
    """Learn a calibration from the events, if that is due, and have new jobs take it if it is good.

    It is learned in a process of its own, at the lowest priority, and so holds up no map.
    """
    settings = jobs.settings
    if not jobs.store.folders("events") or not jobs.redis.set(
        _TURN, 1, nx=True, px=round(hours * 3.6e6)
    ):
        return
    with TemporaryDirectory(prefix="cesim-calibration-") as folder:
        path = Path(folder, "calibration")
        command = [
            "calibrate",
            "--data-dir",
            str(settings.data_dir),
            "--out",
            str(path),
            "--no-report",
        ]
        done = subprocess.run(
            [sys.executable, "-P", "-m", "app", *command, "--processes", "1"],
            capture_output=True,
            text=True,
            preexec_fn=partial(_in_background, os.getpid()),
        )
        if done.returncode:
            log.error("calibration failed", extra={"error": done.stderr[-500:]})
            return
        data = path.read_bytes()
    renewed = read_calibration(data)
    count = len(renewed.archive.origins.name)
    given = read_calibration(settings.calibration.read_bytes()) if settings.calibration else None
    if given and count < len(given.archive.origins.name):
        log.info("calibration kept", extra={"reason": "CESIM_CALIBRATION has more earthquakes"})
    elif renewed.gains and sum(renewed.gains.values()) <= 0:
        log.info("calibration kept", extra={"reason": "the new one gains nothing"})
    else:
        jobs.store.write(RENEWED, data)
        log.info("calibration renewed", extra={"id": renewed.id, "earthquakes": count})


def _in_background(parent: int) -> None:
    die_with_parent(parent)
    lower_priority(19)
