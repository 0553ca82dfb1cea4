import json
import shutil
import sys

import pytest

from app.errors import UpstreamError
from app.events.sources import whole_files
from app.events.sources.whole_files import Snapshot, read_when_whole
from cesim_core import InputError
from tests.app.events.test_fdsn import QUICK, fetch, mapped, notices
from tests.fdsn import LAT, LON, event_xml, station_xml
from tests.service import Running, until
from tests.usgs import shakemap_files, zipped

CSV = f"id,lon,lat,PGA (g)\nA,{LON},{LAT},0.0312\n".encode()


def write(folder, **files):
    """Writes in place, as scwfparam does. A name's last _ stands for its dot."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / ".".join(name.rsplit("_", 1))).write_bytes(data)


def read(folder, stamp=None, max_bytes=10**6):
    files = read_when_whole(folder, stamp or Snapshot.of(folder).stamp, 0, max_bytes)
    return [file.path.name for file in files]


@pytest.mark.parametrize(
    ("name", "whole"),
    [
        ("event_dat_xml", station_xml(A=3, B=2).rstrip()),
        ("event_xml", event_xml().rstrip()),
        ("stationlist_json", shakemap_files()["stationlist.json"]),
        ("stations_zip", zipped("stations.csv", CSV)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_beginning_of_a_file_passes_for_the_whole(tmp_path, monkeypatch, name, whole):
    monkeypatch.setattr(whole_files, "_has_writer", lambda folder: False)  # For speed.
    for length in range(len(whole)):
        write(tmp_path, **{name: whole[:length]})
        with pytest.raises(InputError, match="half written"):
            read(tmp_path)
    write(tmp_path, **{name: whole})
    assert len(read(tmp_path)) == 1


def test_text_that_stops_within_a_line_is_waited_for(tmp_path, monkeypatch):
    write(tmp_path, stations_csv=CSV[:-3])
    with pytest.raises(UpstreamError, match="still being written"):
        read(tmp_path)
    monkeypatch.setattr(whole_files, "OPEN_LINE_SECONDS", 0)
    assert read(tmp_path) == ["stations.csv"]


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux shows open files.")
def test_a_file_that_is_open_for_writing_is_waited_for(tmp_path):
    with (tmp_path / "stations.csv").open("wb", buffering=0) as file:
        file.write(CSV)
        with pytest.raises(UpstreamError, match="still being written"):
            read(tmp_path)
    with (tmp_path / "stations.csv").open("rb"):
        assert read(tmp_path) == ["stations.csv"]


def test_a_file_that_changed_since_the_poll_is_waited_for(tmp_path):
    write(tmp_path, stations_csv=CSV)
    stamp = Snapshot.of(tmp_path).stamp
    write(tmp_path, shake_log=b"more", stations_tmp=b"<half")
    assert "stations.tmp" not in read(tmp_path, stamp)
    write(tmp_path, stations_csv=CSV + CSV[19:])
    with pytest.raises(UpstreamError, match="still being written"):
        read(tmp_path, stamp)
    with pytest.raises(InputError, match="CESIM_MAX_UPLOAD_BYTES"):
        read(tmp_path, max_bytes=len(CSV))


class TestWatching:
    @pytest.fixture(scope="class")
    @staticmethod
    def root(tmp_path_factory):
        return tmp_path_factory.mktemp("shakemaps")

    @pytest.fixture(scope="class")
    @staticmethod
    def agency(root, tmp_path_factory):
        settings = {"watch_folder": root, "allowed_hosts": "127.0.0.1:1", "lease_seconds": 15}
        with Running(tmp_path_factory.mktemp("folder"), workers=1, **settings) as running:
            flags = "--interval", "0.1", "--min-magnitude", "3", "--request", json.dumps(QUICK)
            watcher = running.command("watch", *flags)
            yield running
            assert watcher.is_alive() and not running.logged("event failed")

    def test_only_a_real_change_makes_a_version(self, root, agency):
        write(root / "small" / "input", event_xml=event_xml(2.5))
        write(root / "not an id" / "input", event_xml=event_xml())
        folder = root / "gfz2021abcd" / "input"
        write(folder, event_xml=event_xml(), event_dat_xml=station_xml(A=3, B=2))
        mapped(agency, "gfz2021abcd", 2)
        write(folder, event_xml=event_xml(), event_dat_xml=station_xml(B=2, A=3))
        until(lambda: agency.logged("event unchanged", event="gfz2021abcd"))
        write(folder, event_xml=event_xml(5.2))
        mapped(agency, "gfz2021abcd", 2, magnitude=5.2)
        assert len(agency.event("gfz2021abcd")["versions"]) == 2
        assert agency.event("small")["status"] == 404
        assert agency.logged("feed entry unreadable", event="not an id")

    def test_a_half_written_file_keeps_the_earlier_map_and_says_so(self, root, agency):
        folder, more = root / "slow" / "current", station_xml(A=3, B=2, C=4)
        write(folder, event_xml=event_xml(), event_dat_xml=station_xml(A=3, B=2))
        mapped(agency, "slow", 2)
        write(folder, event_dat_xml=more[: more.index(b"</station>") + 11])
        text = until(lambda: notices(agency, "slow").get("newer_shakemap_refused"))
        assert "event_dat.xml is half written" in text
        write(folder, event_dat_xml=more)
        mapped(agency, "slow", 3)
        assert "newer_shakemap_refused" not in notices(agency, "slow")
        assert len(agency.event("slow")["versions"]) == 2

    def test_a_folder_that_is_cleared_away_keeps_its_map(self, root, agency):
        write(root / "old", event_xml=event_xml())
        mapped(agency, "old", 0)
        shutil.rmtree(root / "old")
        write(root / "next", event_xml=event_xml())
        mapped(agency, "next", 0)
        assert not agency.event("old")["withdrawn"]

    def test_the_route_takes_a_subfolders_name(self, root, agency):
        write(root / "asked", event_xml=event_xml(2.5), event_dat_xml=station_xml(A=0.1))
        assert fetch(agency, "asked").json()["latest"]["stations"] == 1
        assert fetch(agency, "absent").status_code == 404


def test_a_file_beyond_the_readers_memory_holds_up_its_event_alone(tmp_path):
    root, rows = tmp_path / "events", b"[" + b"[]," * 8_000_000 + b"[]]"
    write(root / "swollen", event_xml=event_xml(), list_json=rows)
    write(root / "sound", event_xml=event_xml())
    with Running(tmp_path, workers=1, allowed_hosts="127.0.0.1:1") as agency:
        flags = "--folder", str(root), "--request", json.dumps(QUICK)
        watcher = agency.command("watch", *flags, reader_memory_bytes=400 * 2**20)
        mapped(agency, "sound", 0)
        assert (
            "MiB of memory"
            in until(lambda: agency.logged("event postponed", event="swollen"))[0]["error"]
        )
        assert watcher.is_alive()
