"""Stations, sites and local coordinates as people have them, each through a whole job."""

import csv
import json

import h5py
import numpy as np
import pytest
import rasterio
from pytest import approx

from cesim_core.errors import InputError
from tests.core.formats.test_station_layouts import workbook
from tests.vectors import shapefile_parts, zipped

ORIGIN = {"lon": 30, "lat": 10, "magnitude": 5.5, "rake": 0}
QUAKE = {"origin": ORIGIN, "realizations": 0, "grid": {"bounds": [29, 9, 31, 11], "shape": [9, 9]}}
G = 980.665


def features(result, name="stations"):
    return json.loads((result.folder / f"{name}.geojson").read_text())["features"]


def used(result):
    rows = [feature["properties"] for feature in features(result)]
    return {row["id"]: next(iter(row["values"].values())) for row in rows if row["used"]}


def dropped(result):
    return {row.id: row.reason for row in result.report.stations.dropped}


def summary(result):
    with (result.folder / "sites_summary.csv").open() as file:
        return list(csv.DictReader(file))


def station(code, lat, peaks, flag=0):
    comps = [f'<comp name="{k}"><acc value="{v}" flag="{flag}"/></comp>' for k, v in peaks.items()]
    return f'<station code="{code}" lon="30.2" lat="{lat}">{"".join(comps)}</station>'


def xml(*stations):
    return f"<stationlist>{''.join(stations)}</stationlist>".encode()


def listed(name, **peaks):
    channels = [{"name": k, "amplitudes": [{"name": "pga", "value": v}]} for k, v in peaks.items()]
    point = {"type": "Point", "coordinates": [30.2, 10.1]}
    feature = {"id": "A", "geometry": point, "properties": {"name": name, "channels": channels}}
    return json.dumps({"features": [feature]}, ensure_ascii=False)


def two_rows(*extra):
    return workbook(
        ["Reference", "synthetic"],
        ["STATION", "NETID", "LAT", "LON", *extra, "H1", None, "H2", None],
        [None] * (4 + len(extra)) + ["PGA", "PGV", "PGA", "PGV"],
        ["A", "XX", 10.1, 30.2, *[6] * len(extra), 7, 5, 9, 6],
    )


STATIONS = {
    "a vertical in the id": (
        b"StationID,lat,lon,PGA (%g)\nXX.A..HNZ,10.1,30.2,4\nA,10.1,30.2,9",
        None,
    ),
    "2 and 3 beside Z": (xml(station("A", 10.1, {"HNZ": 20, "HN2": 4, "HN3": 9})), None),
    "azimuths": (listed("a", **{"090": 4, "360": 9}).encode(), None),
    "named after a place": (xml(station("A", 10.1, {"Puerto Cruz": 9})), "channels_assumed"),
    "1, 2 and 3": (xml(station("A", 10.1, {"HN1": 27, "HN2": 2, "HN3": 3})), "channels_ambiguous"),
    "two header rows": (two_rows(), "units_of_layout"),
    "two header rows and an intensity": (two_rows("INTENSITY"), "units_of_layout"),
    "a column for each channel": (
        f"code,lat,lon,PGA EW [gal],PGA NS [gal],PGA Z [gal]\nA,10.1,30.2,5,{0.09 * G},99".encode(),
        None,
    ),
    "a stray backslash": (listed("a@ b", HNE=9).replace("@", "\\").encode(), "json_repaired"),
    "a list in Latin-1": (listed("Señal", HNE=9).encode("latin-1"), "encoding_assumed"),
    "words for Vs30": (b"id,lon,lat,PGA (g),vs30\nA,30.2,10.1,.09,200-300", "unreadable_cells"),
    "markers": (b"id,lon,lat,PGA (g)\nA,30.2,10.1,.09\nB,30,10,-999", "many_stations_dropped"),
}


@pytest.mark.parametrize("kind", STATIONS)
def test_a_station_reaches_the_map_with_its_right_value(run, kind):
    data, code = STATIONS[kind]
    result = run(QUAKE, data)
    assert used(result) == {"A": approx(0.09)}
    # A plain file of the same station shows which notices are about the job, and not the file.
    clean = run(QUAKE, b"id,lon,lat,PGA (g)\nA,30.2,10.1,.09").codes
    assert set(result.codes) - set(clean) == ({code} if code else set())


def test_a_flatfile_gives_its_rotd50(run):
    data = b"station_code;st_latitude;st_longitude;U_pga;V_pga;rotD50_pga\nA;10.1;30.2;-90;70;81"
    result = run(QUAKE | {"station_file": {"units": "cm/s2"}}, data)
    assert used(result) == {"A": approx(81 / G)}
    assert "RotD50" in result.report.layers[0].component


def test_a_key_picks_one_of_two_earthquakes(run):
    data = b"EarthquakeId,StationID,lat,lon,PGA (%g)\nfore,A,10.1,30.2,2\nmain,A,10.1,30.2,9"
    with pytest.raises(InputError, match="'EarthquakeId'") as caught:
        run(QUAKE, data)
    assert caught.value.field == "station_file.event"
    assert used(run(QUAKE | {"station_file": {"event": "main"}}, data)) == {"A": approx(0.09)}


def test_a_later_reading_replaces_one_at_slightly_different_coordinates(run):
    first = xml(*(station(code, 10.1235 + i / 10, {"HNE": 9}) for i, code in enumerate("ABC")))
    later = xml(station("A", 10.12346, {"HNE": 9}, flag=1), station("C", 10.9, {"HNE": 3}))
    result = run(QUAKE, [first, later])
    reasons = [(row.id, row.reason) for row in result.report.stations.dropped]
    assert reasons == [("A", "replaced by a later reading"), ("A", "flagged 1")]
    assert (result.report.stations.used, "station_moved" in result.codes) == (3, True)


def test_rows_without_ids_replace_nothing_nearby(run):
    files = [b"lon,lat,PGA (g)\n30.2,10.1,.09", b"lon,lat,PGA (g)\n30.201,10.1,.08"]
    assert run(QUAKE, files).report.stations.used == 2


FOOTPRINT = [[30.1, 10.1], [30.1, 10.1002], [30.1002, 10.1002], [30.1002, 10.1], [30.1, 10.1]]
SITES = {
    "Oasis": b"AccNumber,LocNumber,Latitude,Longitude,BuildingTIV\nK,-7,10.1001,30.1001,50",
    "portfolio": b"id,lon,lat,taxonomy,value\n-7,30.1001,10.1001,W,50",
    "shapefile": zipped(shapefile_parts([(30.1001, 10.1001)], {"id": [-7], "value": [50]})),
    "footprint": json.dumps(
        {
            "type": "Feature",
            "properties": {"id": -7, "value": 50},
            "geometry": {"type": "Polygon", "coordinates": [FOOTPRINT]},
        }
    ).encode(),
    "list": [{"id": -7, "lon": 30.1001, "lat": 10.1001, "value": 50}],
}


@pytest.mark.parametrize("kind", SITES)
def test_a_site_keeps_its_id_place_and_value(run, kind):
    sites = SITES[kind]
    result = run(QUAKE | {"sites": sites}) if kind == "list" else run(QUAKE, sites=sites)
    [row] = summary(result)
    assert row["id"] == "-7"
    assert [float(row[key]) for key in ("lon", "lat", "value")] == approx([30.1001, 10.1001, 50])
    assert ("degrees_assumed" in result.codes) == (kind == "shapefile")  # It has no .prj.


def test_listed_sites_are_checked_like_those_of_a_file(run):
    with pytest.raises(InputError, match="both as a file and as a list"):
        run(QUAKE | {"sites": SITES["list"]}, sites=SITES["Oasis"])
    with pytest.raises(InputError, match=r"sites\[0\]: .* swapped"):
        run(QUAKE | {"sites": [{"lon": 10, "lat": 130}]})
    with pytest.raises(InputError, match='need the method "local"'):
        run(QUAKE | {"sites": SITES["list"], "method": "nearest_neighbor"})


def test_the_default_grid_reaches_the_sites_that_shake_and_no_others(run):
    request = QUAKE | {"grid": {"shape": [9, 9]}}
    usual = run(request).report.request["grid"]["bounds"]
    beyond = 30 + 1.5 * (usual[2] - 30)
    sites = [{"id": "near", "lon": beyond, "lat": 10}, {"id": "far", "lon": 100, "lat": 10}]
    result = run(request | {"sites": sites})
    assert [row["id"] for row in summary(result)] == ["near"]
    assert beyond < result.report.request["grid"]["bounds"][2] < beyond + 1
    inside = run(request | {"sites": SITES["list"]})
    assert inside.report.request["grid"]["bounds"] == usual


PLOT = np.array([[5, 8, 4.0], [45, 10, 6], [25, 25, 5.5], [10, 44, 3], [40, 41, 4.5]])
PLAIN = {"covariance": {"range_km": 0.02}, "realizations": 0}


def plot(header="x,y,value", scale=1, shift=0):
    rows = [f"{x * scale + shift},{y * scale + shift},{value}" for x, y, value in PLOT]
    return "\n".join([header, *rows]).encode()


def small(**grid):
    return PLAIN | {"grid": {"shape": [11, 11], **grid}}


def kriged(x, y):
    """Ordinary Kriging by the textbook, in metres."""
    points = np.vstack([PLOT[:, :2], [x, y]])
    k = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 20)
    system = np.block([[k[:5, :5], np.ones((5, 1))], [np.ones(5), 0]])
    return np.linalg.solve(system, [*k[5, :5], 1])[:5] @ PLOT[:, 2]


@pytest.mark.parametrize(
    ("data", "keys", "metres", "code"),
    [
        (plot(), small(), 1, "plane_units_assumed"),
        (plot(shift=600), small(), 1, "plane_units_assumed"),
        (plot("x_km,y_km,value", 1e-3), small(), 1000, "local_plane"),
        (plot("Easting (m),Northing (m),value"), small(bounds=[0, 0, 50, 50]), 1, "local_plane"),
        (plot(scale=1e-3), small(crs="local", units="km"), 1000, None),
    ],
    ids=["small", "beyond degrees", "km in the header", "m in the header", "stated"],
)
def test_a_plot_is_mapped_on_a_local_plane(run, data, keys, metres, code):
    result = run(keys, data)
    grid = result.report.request["grid"]
    assert (grid["crs"], grid["units"]) == ("local", "m" if metres == 1 else "km")
    about_the_plane = {"plane_units_assumed", "local_plane", "degrees_assumed"} & {*result.codes}
    assert about_the_plane == ({code} if code else set())
    shift = features(result)[0]["geometry"]["coordinates"][0] * metres - PLOT[0, 0]
    with rasterio.open(result.folder / "mean.tif") as file:
        assert file.crs.to_wkt().startswith("LOCAL_CS") and file.crs.units_factor[1] == metres
        x, y = np.multiply(file.xy(3, 7), metres) - shift
    assert result["mean"][0, 3, 7] == approx(kriged(x, y), abs=1e-3)


def test_every_output_of_a_local_plane_is_in_its_x_and_y(run):
    request = small(crs="local", units="m", bounds=[0, 0, 50, 50]) | {
        "realizations": 2,
        "thresholds": [5],
        "sites": [{"x": 31, "y": 17}],
        "exports": ["netcdf"],
    }
    result = run(request, plot())
    [site] = summary(result)
    assert ("lon" in site, float(site["x"])) == (False, 31)
    assert float(site["mean"]) == approx(kriged(31, 17), abs=1e-3)
    for x, y in features(result, "contours")[0]["geometry"]["coordinates"][0]:
        assert kriged(x, y) == approx(5, abs=0.05)
    with h5py.File(result.folder / "fields.nc") as fields:
        assert (fields["x"][-1], fields["x"].attrs["units"] in ("metre", b"metre")) == (50, True)


def test_a_local_plane_takes_a_covariate_raster_of_its_own_kind(run):
    grid = small(crs="local", units="m", bounds=[0, 0, 50, 50])
    ramp = "x,y,value\n" + "\n".join(f"{x},{y},{x}" for x, y, _ in PLOT)
    raster = (run(grid | {"trend": "linear"}, ramp.encode()).folder / "mean.tif").read_bytes()
    data = "x,y,value,east\n" + "\n".join(f"{x},{y},{2 * x},{x}" for x, y, _ in PLOT)
    result = run(grid | {"covariates": ["east"]}, data.encode(), covariates=raster)
    assert result["mean"][0, 0] == approx(np.arange(0, 101, 10), abs=1e-2)


@pytest.mark.parametrize(
    ("keys", "codes"),
    [(small(), ["degrees_assumed"]), (small(crs="EPSG:4326"), [])],
    ids=["assumed", "stated"],
)
def test_x_and_y_of_a_region_stay_degrees_but_never_in_silence(run, keys, codes):
    result = run(keys, plot(scale=0.01, shift=35))
    assert result.report.request["grid"]["crs"] == "EPSG:4326"
    assert [code for code in result.codes if "assumed" in code] == codes


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (
            plot("x_km,y_km,value"),
            small(crs="EPSG:32611"),
            "in km, but the grid is in units of 1 m",
        ),
        (plot("x_km,y_km,value"), small(crs="local", units="m"), "in km, but"),
        (plot("x_m,y_m,value"), small(crs="EPSG:4326"), "in m, but the grid is in degrees"),
        (plot("x_m,y_km,value"), small(), "differ in units"),
        (plot("lon,lat,value"), small(crs="local"), "no place on Earth"),
        (plot("x,y,PGA (g)"), small(crs="local") | {"origin": ORIGIN}, "takes no earthquake"),
        (plot(), small(units="km"), 'Only the crs "local"'),
    ],
    ids=range(7),
)
def test_a_unit_or_place_that_contradicts_the_crs_is_refused(run, data, keys, message):
    with pytest.raises(InputError, match=message):
        run(keys, data)


def test_a_header_in_commas_above_rows_in_spaces_is_read(run):
    data = b"# id, lat, lon, value\nA 10.1 30.2 3.5\nB 10.3 30.1 4.5\n"
    result = run(small(), data)
    assert (used(result), "separator_differs" in result.codes) == ({"A": 3.5, "B": 4.5}, True)
