import numpy as np
import pytest

from cesim_core.errors import InputError
from cesim_core.mapping.inputs import read_inputs
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.submission import File
from tests.core.mapping.inputs.test_sorting import READINGS, submitted, used
from tests.ruptures import EVENT_XML

PEAKS = b"""id,lon,lat,PGA (g),vs30
XX.A.HN,20.1,40.1,0.2,760\nXX.B,20.2,40.2,0.1,500\nC,20.3,40.3,0.3,\nYY.A,20.4,40.4,0.1,"""
TABLE = b"network,station,lon,lat,vs30,flag\nXX,a,,,250,\nXX,B,20.5,40.2,,0\nZZ,C,,,,bad gain\n"


def stations(table=TABLE, peaks=PEAKS, request=None):
    named = [File("station_table", table, "t.csv")] if table else []
    return read_inputs(submitted({"a": peaks, "b": EVENT_XML}, request, named), Limits()).stations


def test_it_gives_stations_their_vs30_places_and_flags():
    table = stations()
    assert (table.ids, list(table.x)) == (["XX.A.HN", "XX.B", "YY.A"], [20.1, 20.5, 20.4])
    np.testing.assert_equal(table.vs30, [250, 500, np.nan])
    [lost] = table.dropped
    assert (lost.id, lost.reason) == ("C", "flagged bad gain in the station table")
    assert (lost.values, lost.restorable) == ({"PGA": 0.3}, True)
    assert [n.code for n in table.notices] == ["station_table_used", "station_table_moves"]
    assert "C" in stations(request={"ground_motion": {"trusted_stations": ["C"]}}).ids


def test_it_places_readings_that_have_only_ids():
    table = stations(peaks=b"station_id;PGA (g)\nXX.B;0,25\nXX.Q;0,1\n")
    assert (table.ids, *table.x, *table.y, *table.values["PGA"]) == (["XX.B"], 20.5, 40.2, 0.25)
    assert [row.reason for row in table.dropped] == ["no coordinates"]


def test_it_is_known_by_its_name_or_by_having_no_places():
    files = {"a": PEAKS, "event.xml": EVENT_XML}
    assert used(submitted(files | {"x": b"id,vs30\nC,300\n"}))["x"] == "station_table"
    assert (
        used(submitted(files | {"station_table.csv": TABLE}))["station_table.csv"]
        == "station_table"
    )


def test_the_operators_table_serves_shaking_jobs_and_gives_way_to_the_jobs(tmp_path, monkeypatch):
    (path := tmp_path / "table.csv").write_text("id,vs30,flag\nA,300,\nXX.B,400,\n")
    monkeypatch.setenv("CESIM_STATION_TABLE", str(path))
    np.testing.assert_equal(stations(None).vs30, [300, 400, np.nan, 300])
    np.testing.assert_equal(stations(b"id,vs30\nB,222").vs30, [300, 222, np.nan, 300])
    path.write_text("id,vs30,flag\nA,,broken\n")
    assert stations(None).ids == ["XX.B", "C"]
    assert read_inputs(submitted({"a": READINGS}), Limits()).stations.ids == ["A"]


def test_a_table_that_knows_no_station_is_a_warning():
    assert [n.code for n in stations(b"id,vs30\nQ,300").notices] == ["station_table_unmatched"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (b"id,vs30\nA,300\nA,400", "Row 3 .* another vs30"),
        (b"id,owner\nA,Town", "no column `vs30`"),
        (b"lon,lat,vs30\n20,40,300", "no column `id`"),
        (b"id,vs30\n,300", "Row 2 has no id"),
    ],
)
def test_a_bad_table_is_named(table, cause):
    with pytest.raises(InputError, match=f"^t.csv: .*{cause}"):
        stations(table)
