"""The watcher over hours and weeks: in this process, on a clock that jumps."""

import time
from types import SimpleNamespace

import pytest

from app.events import sources, watcher
from app.events.sources import download
from app.service import Service
from app.settings import Settings
from cesim_core.mapping.request import parse_request
from tests.fdsn import fake_fdsn, station_xml
from tests.usgs import fake_usgs, shakemap_files

HOUR, DAY = 3600, 86_400


class IdleError(Exception):
    pass


@pytest.fixture
def usgs():
    with fake_usgs() as fake:
        yield fake


@pytest.fixture
def attached(service, usgs):
    """The shared service's events and jobs, with nothing of an earlier watcher."""
    parts = Service.of(Settings(data_dir=service.folder, **usgs.settings))
    yield parts
    parts.events.remove("watched")
    parts.jobs.store.delete("watch")


@pytest.fixture
def after(attached, monkeypatch):
    """Lets some seconds pass, and then starts a watcher and runs it until it has nothing to do."""
    clock = [time.time()]

    def sleep(seconds):
        raise IdleError

    def after(seconds, **settings):
        clock[0] += seconds
        options = parse_request('{"realizations": 0}')
        own = Settings(**settings) if settings else attached.settings
        source = sources.watched(own, sources.Selection())
        with pytest.raises(IdleError):
            watcher.Watcher(attached.jobs, source, options, lambda w: w(attached.jobs, b"")).run()

    stand_in = SimpleNamespace(time=lambda: clock[0], monotonic=time.monotonic, sleep=sleep)
    for module in (watcher, download):
        monkeypatch.setattr(module, "time", stand_in)
    return after


def newest(attached):
    return attached.events.get("watched").versions[-1]


def test_an_event_that_left_the_feed_is_checked_hourly_for_30_days(usgs, attached, after):
    def revise(pga):
        return usgs.publish("watched", shakemap_files(pga), age=8 * DAY)

    first = usgs.publish("watched")
    after(0)
    usgs.listed.remove("watched")
    after(7 * DAY)
    second = revise(20)
    after(HOUR - 60)
    assert newest(attached).source == first
    after(60)
    assert newest(attached).source == second
    after(30 * DAY - 2 * HOUR)
    after(60)
    third = revise(30)
    after(HOUR + 60)
    assert newest(attached).source == third
    after(60)
    revise(40)
    after(2 * HOUR)
    assert newest(attached).source == third


def test_a_lost_file_is_looked_for_ten_more_times_even_after_an_outage(usgs, attached, after):
    usgs.publish("watched")
    usgs.faults["/product/"] = (503, {}, b"")
    for _ in range(12):
        after(HOUR)
    usgs.faults = {"uncertainty.xml": (404, {}, b"")}
    for _ in range(13):
        after(HOUR)
    assert usgs.count("uncertainty.xml") == 1 + 10
    assert newest(attached).version == 1
    assert "uncertainty.xml is missing" in newest(attached).warnings[0]


def test_stations_are_looked_for_often_at_first_and_then_less_and_less(attached, after):
    def looks(*waits):
        before = fdsn.count("/quick/")
        for seconds in waits:
            after(seconds, **fdsn.settings)
        return fdsn.count("/quick/") - before

    with fake_fdsn() as fdsn:
        fdsn.publish("watched")
        assert looks(0, *[61] * 5) == 6
        assert looks(HOUR, *[61] * 5) == 1
        assert looks(2 * DAY, *[HOUR + 1] * 6) == 2
        fdsn.stations["reviewed", "watched"] = station_xml(A=3)
        assert looks(8 * DAY, 61, 61) == 3  # A change makes it look often again.
        assert newest(attached).stations == 1
        assert looks(6 * DAY, 61, 2 * DAY) == 2
        assert looks(61, DAY, DAY) == 0


def test_nothing_is_asked_of_a_server_until_its_pause_ends(attached, after):
    with fake_fdsn() as fdsn:
        fdsn.publish("watched")
        after(0, **fdsn.settings)
        fdsn.ask_for_pause("starttime", 600)
        asked = len(fdsn.requests)
        for seconds in (61, 61, 530):  # A poll and a visit are due each time.
            after(seconds, **fdsn.settings)
        assert len(fdsn.requests) == asked + 1
        after(10, **fdsn.settings)
        assert (fdsn.count("starttime"), fdsn.count("/quick/")) == (3, 2)
