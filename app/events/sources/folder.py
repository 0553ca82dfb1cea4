"""A folder as a source. Each subfolder, with its files at any depth, is an event of that name."""

import time
from functools import partial
from pathlib import Path

from app.errors import UpstreamError
from app.events.registry import Events
from app.events.sources.interface import (
    Entry,
    Fetched,
    Filed,
    Listing,
    Source,
    Visit,
    id_fault,
    put,
)
from app.events.sources.selection import Selection
from app.events.sources.whole_files import Snapshot, read_when_whole
from app.jobs.registry import Jobs
from app.settings import Settings
from cesim_core.errors import InputError, NotFoundError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.inputs.sorting import sort_files
from cesim_core.mapping.request import JobRequest

IDLE_SECONDS = 86_400  # Between visits without news. A poll sees every change, so they do nothing.


class OutsideSelectionError(Exception):
    """An earthquake that the watcher is not to map."""


class Folder(Source):
    name, title = "folder", "the watched folder"
    interval = 2
    follow_seconds = 0

    @classmethod
    def is_set_up(cls, settings: Settings) -> bool:
        return settings.watch_folder is not None

    @property
    def root(self) -> Path:
        if self.settings.watch_folder is None:
            raise InputError("Name the folder to watch, with --folder or CESIM_WATCH_FOLDER.")
        return self.settings.watch_folder.absolute()

    @property
    def terms(self) -> tuple[object, ...]:
        return "folder", str(self.root), self.selection.min_magnitude, self.selection.region

    def check(self) -> None:
        if not self.root.is_dir():
            raise InputError("The folder to watch does not exist. Check --folder's path.")

    def poll(self, since: float, now: float) -> Listing:
        try:
            folders = [p for p in self.root.iterdir() if p.is_dir() and not p.name.startswith(".")]
        except OSError as error:
            raise UpstreamError(f"The watched folder cannot be read: {error.strerror}.") from None
        listing = Listing()
        for folder in folders:
            if fault := id_fault(folder.name):
                listing.unreadable[folder.name[:100]] = fault
            elif (snapshot := Snapshot.of(folder)).files:
                entry = Entry(folder.name, snapshot.stamp, priority=snapshot.changed_at)
                listing.entries.append(entry)
        return listing

    def fetch(self, event_id: str, options: JobRequest) -> Fetched:
        snapshot = Snapshot.of(self.root / event_id)
        if not snapshot.files:
            raise NotFoundError(f"The watched folder has no files of an event {event_id}.")
        return self._read(event_id, snapshot.stamp, time.time(), options)

    def file(self, events: Events, event_id: str, options: JobRequest) -> Filed:
        return put(events, event_id, self.fetch(event_id, options), standing=False)

    def visit(self, jobs: Jobs, visit: Visit) -> float | None:
        # Agencies clear old folders away, so one that has gone does not withdraw its event.
        if visit.entry and (version := _version(visit.entry.stamp)) != visit.progress.product:
            file = partial(self._file, Events(jobs), visit, visit.entry.stamp)
            try:
                visit.file(jobs, "event", version, file)
            except OutsideSelectionError:
                visit.progress.product = version
        return IDLE_SECONDS

    def _file(self, events: Events, visit: Visit, stamp: int) -> Filed:
        try:
            fetched = self._read(visit.event_id, stamp, visit.changed_at, visit.options)
        except InputError as error:
            events.note_refusal(visit.event_id, _version(stamp), str(error))
            raise
        if self.selection != Selection() and not events.find(visit.event_id):
            origin = read_inputs(fetched.submission, self.settings.limits).rupture
            if not (origin and self.selection.includes(origin.magnitude, origin.lon, origin.lat)):
                raise OutsideSelectionError
        return put(events, visit.event_id, fetched, standing=True)

    def _read(self, event_id: str, stamp: int, seen_at: float, options: JobRequest) -> Fetched:
        """Return the files that had this stamp at `seen_at`, with roles as in `cesim run`."""
        files = read_when_whole(
            self.root / event_id, stamp, seen_at, self.settings.max_upload_bytes
        )
        submission = sort_files(options, [], files, self.settings.limits).submission()
        return Fetched(submission, _version(stamp))


def _version(stamp: int) -> str:
    return f"folder-{stamp:016x}"
