import io
import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from pyproj import CRS
from pytest import approx

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats import ceilings
from cesim_core.formats.preview import preview
from cesim_core.formats.sites import read_sites
from cesim_core.formats.table import ReadOptions


def parquet(columns, **about):
    table = pa.table(columns)
    if about:
        geo = {"primary_column": "geometry", "columns": {"geometry": about}}
        table = table.replace_schema_metadata({"geo": json.dumps(geo)})
    pq.write_table(table, buffer := io.BytesIO())
    return buffer.getvalue()


def read(data, most=100):
    return read_sites(data, ReadOptions(), most)


def test_a_dataframes_parquet_gives_sites_with_their_oasis_keys():
    frame = pd.DataFrame(
        {
            "PortNumber": pd.Categorical(["P", "P"]),
            "AccNumber": ["A", "B"],
            "LocNumber": [1, 1],
            "Longitude": np.float32([20.1, 20.2]),
            "Latitude": [40.0, 40.5],
            "BuildingTIV": [1000, np.nan],
            "Built": pd.to_datetime(["2001-02-03", None]),
            "Tags": [["a"], []],
        }
    )
    sites = read(frame.to_parquet())
    np.testing.assert_equal(
        [sites.x, sites.y, sites.values], [[20.1, 20.2], [40, 40.5], [1000, np.nan]]
    )
    assert sites.oed_keys == {
        "PortNumber": ["P", "P"],
        "AccNumber": ["A", "B"],
        "LocNumber": ["1", "1"],
    }
    assert preview(frame.to_parquet(), "files").has_assets


UTM = CRS(32634).to_json_dict()
# In UTM zone 34, the meridian 21° east meets the equator at 500,000, 0.
GEOMETRIES = {
    "points": (shapely.Point(21, 0).wkb, {"encoding": "WKB"}),
    "polygons": (shapely.box(20, -1, 22, 1).wkb, {"encoding": "WKB"}),
    "projected": (shapely.Point(5e5, 0).wkb, {"encoding": "WKB", "crs": UTM}),
    "no code": (
        shapely.Point(5e5, 0).wkb,
        {"encoding": "WKB", "crs": {k: v for k, v in UTM.items() if k != "id"}},
    ),
    "GeoArrow": ({"x": 21.0, "y": 0.0}, {"encoding": "point"}),
    "WKT": ("SRID=4326;POINT (21 0)", {}),
}


@pytest.mark.parametrize("kind", GEOMETRIES)
def test_geoparquet_is_placed_by_its_shapes(kind):
    shape, about = GEOMETRIES[kind]
    sites = read(parquet({"id": ["a"], "geometry": [shape], "value": [5]}, **about))
    assert (*sites.x, *sites.y, *sites.values) == approx((21, 0, 5), abs=1e-9)
    assert (sites.ids, sites.geographic) == (["a"], True)


def test_a_small_file_that_holds_much_is_refused(monkeypatch):
    with pytest.raises(TooLargeError, match="more than 100 sites"):
        read(parquet({"lon": np.zeros(101), "lat": np.zeros(101)}))
    monkeypatch.setattr(ceilings, "MAX_BYTES", 50_000)
    with pytest.raises(TooLargeError, match="when inflated"):
        read(parquet({"lon": np.zeros(99), "lat": np.zeros(99), "name": ["a" * 1000] * 99}))


def test_a_damaged_file_is_read_or_refused_but_never_crashes():
    data = parquet({"id": ["a"], "geometry": [shapely.box(0, 0, 1, 1).wkb]}, encoding="WKB")
    with pytest.raises(InputError, match="not Parquet that can be read"):
        read(data[:-9])
    for place in range(4, len(data), 3):
        with suppress(InputError):
            assert len(read(data[:place] + b"\x7f" + data[place + 1 :]).ids) == 1
