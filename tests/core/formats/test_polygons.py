import io
import json

import openpyxl
import pandas as pd
import pytest
import shapely
from pyproj import CRS, Transformer

from cesim_core import InputError, make_map
from cesim_core.formats.polygons import read_polygons
from cesim_core.formats.table import ReadOptions
from tests.vectors import geopackage, shapefile_parts, zipped
from tests.zones import geojson, keys

LAKE = shapely.box(0, 0, 10, 10).difference(shapely.box(2, 2, 8, 8))
SHAPES = [shapely.MultiPolygon([LAKE, shapely.box(4, 4, 6, 6)]), shapely.box(11, 0, 12, 3)]
FRAME = pd.DataFrame({"GEOID": ["06", "07"], "NAME_2": ["A0", "A1"], "lon": 1, "lat": 2})


def read(data):
    return read_polygons(data, "zones", ReadOptions(), on_plane=False)


def as_shapefile():
    rings = [
        [list(ring.coords) for ring in shapely.get_rings(shapely.get_parts(shape))]
        for shape in (SHAPES[1], *SHAPES)
    ]
    return zipped(shapefile_parts(rings, {"name": ["gone", "A0", "A1"]}, deleted=[0]))


def as_workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [("name", "WKT"), ("A0", SHAPES[0].wkt), ("A1", SHAPES[1].wkt)]:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def as_geojson():
    document = json.loads(geojson(dict(enumerate(SHAPES))))
    for row, feature in enumerate(document["features"]):
        feature["properties"] = {"district": f"A{row}"}
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    "make",
    [
        as_geojson,
        as_shapefile,
        as_workbook,
        lambda: geopackage([shape.wkt for shape in SHAPES]),
        lambda: FRAME.assign(geometry=shapely.to_wkt(SHAPES)).to_csv(index=False).encode(),
        lambda: FRAME.assign(geometry=shapely.to_wkb(SHAPES)).to_parquet(),
    ],
)
def test_every_format_gives_the_holes_the_islands_and_the_names(make):
    table = read(make())
    assert (table.names, table.notices) == (["A0", "A1"], ())
    assert shapely.equals(shapely.multipolygons(table.parts, indices=table.owners), SHAPES).all()


def features(geometries, **more):
    listed = [{"type": "Feature", "geometry": geometry, **more} for geometry in geometries]
    return json.dumps({"features": listed}).encode()


CLIPPED = shapely.GeometryCollection([*SHAPES[0].geoms, shapely.LineString([(0, 0), (20, 0)])])


@pytest.mark.parametrize(
    "data",
    [
        shapely.to_geojson(SHAPES[0]).encode(),
        features([shapely.geometry.mapping(CLIPPED)]),
        f'wkt,id\n"{CLIPPED.wkt}",a'.encode(),
        f'wkt,id\n"SRID=4326; {SHAPES[0].wkt}",a'.replace(" ", "\N{NO-BREAK SPACE}").encode(),
        f'wkt,id\n"{shapely.force_3d(SHAPES[0]).wkt}",a'.replace(" Z", "Z").encode(),
        f'geometry,wkt\nMultiPolygon,"{SHAPES[0].wkt}"'.encode(),
    ],
    ids=lambda data: "",
)
def test_a_polygon_is_read_as_a_gis_or_a_person_writes_it(data):
    assert shapely.multipolygons(read(data).parts).equals(SHAPES[0])


def test_a_code_that_tells_the_zones_apart_comes_before_the_numbers_that_a_gis_gave_them():
    square = [list(SHAPES[1].exterior.coords)]
    numbered = {"OBJECTID": ["1", "2"], "postcode": ["06", "07"]}
    script = "ALTER TABLE assets ADD postcode; UPDATE assets SET postcode = '0' || (fid + 5);"
    document = json.loads(features([shapely.geometry.mapping(SHAPES[1])] * 2))
    for row, feature in enumerate(document["features"]):
        feature |= {"id": f"x{row}", "properties": {"postcode": f"0{row + 6}"}}
    text = json.dumps(document).encode()
    for data in (
        zipped(shapefile_parts([square, square], numbered)),
        geopackage([SHAPES[1].wkt] * 2, script=script),
        text,
    ):
        assert read(data).ids == ["06", "07"]
    assert read(text.replace(b'"07"', b'"06"')).ids == ["x0", "x1"]


def test_a_long_outline_in_a_csv_file_is_read_and_its_id_keeps_its_zero():
    detailed = shapely.Point(5, 5).buffer(3, quad_segs=2000)
    table = read(f'postcode,wkt\n01067,"{detailed.wkt}"\n'.encode())
    assert table.ids == ["01067"] and table.parts[0].area == pytest.approx(detailed.area)


def test_zones_in_another_crs_than_the_map_are_carried_over():
    box = shapely.box(4.0e5, 4.70e6, 4.2e5, 4.73e6)
    to_degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform
    in_degrees = shapely.transform(box.segmentize(1000), to_degrees, interleaved=False)
    parts = shapefile_parts([[list(box.exterior.coords)]], {"id": ["a"]})
    projected = zipped(parts | {"assets.prj": CRS(32633).to_wkt()})
    stations = [{"lon": 13.8, "lat": 42.5, "value": 1}, {"lon": 14.1, "lat": 42.7, "value": 4}]
    request = keys(stations=stations, grid={"bounds": [13.5, 42.3, 14.3, 42.9], "spacing": 0.02})
    first, second = (
        make_map(**request, zones=zones).zones()
        for zones in (projected, geojson({"a": in_degrees}))
    )
    assert first["area_km2"][0] == pytest.approx(600, rel=1e-3)
    assert first["mean"][0] == pytest.approx(second["mean"][0], rel=1e-4)
    with pytest.raises(InputError, match="local plane"):
        make_map(**keys(zones=projected))
    with pytest.raises(InputError, match="states no CRS"):
        make_map(**request, zones=geojson({"a": box}))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"id,lon,lat\na,1,2\n", "no header that names the polygons"),
        (b'{"type": "FeatureCollection", "features": []}', "no polygons"),
        (features([{"rings": []}]), "Give it a Polygon"),
        (features([{"type": "MultiPolygon", "coordinates": [1]}]), "not a valid polygon"),
        (f"geom,id\n{SHAPES[1].wkb_hex},a".encode(), "export ST_AsEWKT"),
        (f'wkt,id\n"SRID=4807;{SHAPES[1].wkt}",a'.encode(), "zones file is neither projected"),
        (b"wkt,id\n" + b"GEOMETRYCOLLECTION(" * 9 + b"POINT(1 2)" + b")" * 9 + b",a", "in WKT"),
        (b'wkt,id\n"GEOMETRYCOLLECTION(CIRCULARSTRING(0 0,1 1,2 0))",a', "in WKT"),
        (geojson({"a": shapely.box(35, 139, 36, 140)}), "'a' has a latitude beyond 90"),
        (geojson({"a": SHAPES[1]}).replace(b"12.0", b'"x"'), "Feature 1 .* not a valid polygon"),
    ],
)
def test_a_file_without_usable_polygons_is_refused_with_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_polygons_are_taken_for_zones_by_the_name_of_their_file(tmp_path):
    for name, role in [("districts.geojson", "zones"), ("houses.geojson", "sites")]:
        (tmp_path / name).write_bytes(geojson({"a": SHAPES[1]}))
        request = keys(stations=[{"lon": 11, "lat": 1, "value": 1}], realizations=0)
        result = make_map(
            tmp_path / name, **request | {"grid": {"bounds": [10, 0, 13, 3], "spacing": 1}}
        )
        assert result.report.inputs[0].role == role
