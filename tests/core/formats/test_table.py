"""The ways in which people save one synthetic table, read as a plain job."""

import io
import json
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.stations import Dropped, ReadOptions, read_stations
from cesim_core.shaking.measures import Measure

HEADER = "id,lon,lat,value,sigma\n"
BODY = "007,-117.5,35.75,1234.5,0.25\nNA,-117.25,35.5,-2,\n"
CLEAN = HEADER + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [HEADER.strip().split(","), ["007", -117.5, 35.75, 1234.5, 0.25], ["NA", -117.25, 35.5, -2]]


def read(content, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_stations(data, None, ReadOptions(**options))


def workbook(number_format="General", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["D2"].number_format = number_format
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def geojson(convert=lambda value: value, **members):
    features = [
        {
            "type": "Feature",
            "id": name,
            "geometry": {"type": "Point", "coordinates": [lon, lat, 12]},
            "properties": dict(zip(("Value", "sigma"), map(convert, rest), strict=False)),
        }
        for name, lon, lat, *rest in ROWS[1:]
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "CRLF and Ctrl-Z": CLEAN.replace("\n", "\r\n") + "\x1a",
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": "# id lon  lat value sigma\n 007  -117.5 35.75 1234.5 0.25 \nNA -117.25 35.5 -2 0\n",
    "spaces after commas": CLEAN.replace(",", ", "),
    "all quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in CLEAN.split()),
    "decimal commas": EUROPEAN,
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("35.75", "３５．７５"),
    "longitudes to 360": CLEAN.replace("-117.5", "242.5"),
    "aliases": "Station ID,LONGITUDE (°E),st_latitude ,Value [ppb],SD (ppb)\n" + BODY,
    "wrapped header": 'id,"Longitude\n(deg)",lat,value,sigma\n' + BODY,
    "titles": "sep=,\nStations with lat and lon\nLatitude,35.7\n\n" + CLEAN,
    "units row": HEADER + ",deg,deg,ppb,ppb\n" + BODY,
    "row of dashes": HEADER + ",-,-,-,-\n" + BODY,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "comments and fences": f"```csv\n{CLEAN}# the end\n```\n",
    "other order": "lat,n,value,lon,sigma,id\n35.75,a,1234.5,-117.5,.25,007\n35.5,,-2,-117.25,,NA",
    "xlsx": workbook(Data=ROWS),
    "xlsx with notes": workbook(Notes=[["Read me"]], Data=[["Title"], [], *ROWS]),
    "xlsx with % as a label": workbook('0.0" %g";0.0\\%', Data=ROWS),
    "xlsx of text": workbook(Data=[line.split(";") for line in EUROPEAN.split()]),
    "GeoJSON": geojson(),
    "JSON rows": json.dumps(
        [dict(zip(["id", "Longitude", *ROWS[0][2:]], row, strict=False)) for row in ROWS[1:]]
    ),
    "GeoJSON of text": geojson(str),
    "GeoJSON in UTF-16": geojson().encode("utf-16"),
    "GeoJSON from QGIS": geojson(crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
}


@pytest.mark.parametrize("kind", SAME)
def test_each_way_of_saving_gives_the_same_stations(kind):
    table = read(SAME[kind])
    assert (table.ids, table.geographic) == (["007", "NA"], True)
    assert (table.x.tolist(), table.y.tolist()) == ([-117.5, -117.25], [35.75, 35.5])
    assert table.values["value"].tolist() == [1234.5, -2]
    assert table.sigmas["value"].tolist() == [0.25, 0]
    assert (table.read, table.dropped, table.notices) == (2, [], [])


REFUSED = {
    "NaN": (CLEAN.replace("1234.5", "NaN"), r"Row 2 \(station '007'\): value 'NaN' is not a fin"),
    "overflow": (CLEAN.replace("1234.5", "1e999"), "not a finite number"),
    "word": ("Title\n\n" + CLEAN.replace("-2,", "high,"), r"Row 5 \(station 'NA'\): value 'high'"),
    "underscore": (CLEAN.replace("1234.5", "1_234"), "'1_234' is not a number"),
    "superscript": (CLEAN.replace("1234.5", "10²"), "not a number"),
    "spreadsheet error": (CLEAN.replace("1234.5", "#DIV/0!"), "not a number"),
    "accountant's minus": (CLEAN.replace("-2,", "(2),"), "not a number"),
    "negative sigma": (CLEAN.replace("0.25", "-0.25"), "Row 2 .* sigma '-0.25' is negative"),
    "infinite sigma": (CLEAN.replace("0.25", "Inf"), "sigma 'Inf' is not a finite"),
    "swapped": ("id,lat,lon,value,sigma\n" + BODY, "Row 2 .* seem swapped"),
    "past the pole": (CLEAN.replace("35.75", "95"), "'95' is not a latitude .* Correct it"),
    "metres": ("lon,lat,value\n450000,3950000,1", "not a longitude"),
    "open bracket": ("(lon,lat,value\ndeg,deg,m\n1,2,3", "no columns of coordinates"),
    "1,234": (CLEAN.replace("1234.5", '"1,234"'), "station_file.decimal"),
    "1.234": ("x;y;value\n1;2;1.234", "station_file.decimal"),
    "both marks": (EUROPEAN.replace("0,25", "0.25"), "mixes decimal points .sigma '0.25'"),
    "bare decimal commas": (HEADER + "A,-117,5,35,75,1,0", "Row 2 .* 7 cells"),
    "open quote": (CLEAN.replace("007", '"007'), "Row 2 .* quotes"),
    "totals": ("id,x,y,value\nA,1,2,3\nTotal,1,2,3", "Row 3 .* 'Total'"),
    "mean above a comment": ("id,x,y,value\nA,1,2,3\nAverage,1,2,3\n# end", "Row 3 .* 'Average'"),
    "two latitudes": ("lon,lat,Latitude,value\n1,2,3,4", "'lat', 'Latitude'"),
    "no value": ("lon,lat,ozone\n1,2,3", "'ozone'.* station_file.value_column"),
    "shaking": ("lon,lat,PGA (g)\n1,2,3", "`rupture`.* station_file.value_column"),
    "no header": (BODY, "no header that names the coordinates"),
    "empty": ("", "is empty"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(40), "old xls"),
    "two sheets": (workbook(A=ROWS, B=ROWS), "'A', 'B' .* station_file.sheet"),
    "percent format": (workbook("0%", Data=ROWS), "'123450%' is not a number"),
    "percent and text": (workbook('0.0%" g"', Data=ROWS), "'123450%' is not a number"),
    "padded percent": (workbook("0%_);(0%)", Data=ROWS), "'123450%' is not a number"),
    "boolean": (geojson(bool), "'True' is not a number"),
    "unknown CRS": (geojson(crs={"properties": {"name": "EPSG:99999"}}), "99999"),
    "bad polygon": (geojson().replace("Point", "Polygon"), "Feature 1 .* not a valid polygon"),
    "fenced JSON": (f"```json\n{geojson()}\n```", "code fence"),
    "other JSON": ("[1, 2]", "FeatureCollection"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_wrong_or_ambiguous_is_named(kind):
    content, message = REFUSED[kind]
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("units", ["°W", "ºW", "degW", "degrees_west", "°O", "ºO", "Oeste", "ºS"])
def test_degrees_west_or_south_are_refused(units):
    with pytest.raises(InputError, match="west and south negative"):
        read(f"Longitud ({units}),Latitud ({units}),value\n70,33,1")


@pytest.mark.parametrize("units", ["º", "ºE", "degrees_east", "grados", "decimal degrees, WGS84"])
def test_other_spellings_of_degrees_are_read(units):
    assert read(f'"lon ({units})",lat,value\n70,33,1').x.tolist() == [70]


@pytest.mark.parametrize(
    ("content", "options", "value"),
    [
        ("x;y;value\n1;2;1.234", {"decimal": "."}, 1.234),
        ("x;y;value\n1;2;1.234", {"decimal": ","}, 1234),
        ("x,y,value\n1,2,1.234", {}, 1.234),
        ("lon;lat;value\n117,125;35,125;1,234", {}, 1.234),
        ("x,y,value,Ozone (ppb)\n1,2,3,4", {"value_column": "ozone"}, 4),
        (workbook(A=ROWS, B=[ROWS[0], ROWS[2]]), {"sheet": "b"}, -2),
        ("\ufeffx,y,value\n1,2,3", {"encoding": "utf-8-sig"}, 3),
    ],
    ids=["point", "comma", "CSV", "coordinates", "value_column", "sheet", "encoding"],
)
def test_an_option_or_the_rest_of_the_file_settles_an_ambiguity(content, options, value):
    assert read(content, **options).values["value"].tolist() == [value]


@pytest.mark.parametrize(
    "options", [{"decimal": ","}, {"encoding": "cp1251"}, {"encoding": "elvish"}, {"sheet": "A"}]
)
def test_an_option_that_contradicts_the_file_is_an_error(options):
    with pytest.raises(InputError, match=r"station_file\.|not a text encoding"):
        read(CLEAN.encode("utf-8-sig"), **options)


def test_a_code_page_is_assumed_with_a_warning_or_stated():
    text = "name,lon,lat,value\n{},1,2,3"
    assumed = read(text.format("Peñón").encode("cp1252"))
    assert assumed.names == ["Peñón"]
    assert "station_file.encoding" in assumed.notices[0].text
    stated = read(text.format("Сочи").encode("cp1251"), encoding="cp1251")
    assert (stated.names, stated.notices) == (["Сочи"], [])


def test_blank_rows_are_listed_and_repeats_are_kept():
    text = "id,x,y,value,height\nA,1,2,3,9\nB,5,6,,9\nA,1,2,4,8\nC,,6,1,9\nD,7,8,1,\nE,5,6,NA,9"
    table = read_stations(text.encode(), None, covariates=["Height"])
    assert (table.ids, table.geographic, table.read) == (["A", "A"], False, 6)
    assert table.covariates["Height"].tolist() == [9, 8]
    assert table.dropped == [
        Dropped("B", "no value", 5, 6),
        Dropped("C", "no coordinates"),
        Dropped("D", "no Height", 7, 8),
        Dropped("E", "no value", 5, 6),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER + "A,1,2,3", "fewer cells"),
        (HEADER + "A,1,2,-9999,0", "no data"),
        (HEADER + "#A,1,2,3,0", "start with #"),
        ("x,y,value (ppb),sd (%)\n1,2,3,10", "'sd (%)' is taken to be in the units of"),
        (HEADER + "A,1,2,3,low", "sigma is taken as unknown in 1"),
    ],
)
def test_doubtful_rows_are_used_with_a_warning(content, message):
    table = read(content)
    assert len(table.ids) == 1
    assert message in table.notices[0].text


@pytest.mark.parametrize("content", [HEADER, '{"features": []}', "<stationlist/>"])
@pytest.mark.parametrize(("measures", "key"), [(None, "value"), ([Measure.parse("PGA")], "PGA")])
def test_a_file_without_stations_gives_an_empty_table(content, measures, key):
    table = read_stations(content.encode(), measures)
    assert (table.read, table.values[key].shape, table.sigmas[key].shape) == (0, (0,), (0,))


@pytest.mark.parametrize(
    "content",
    [(CLEAN + '"broken').encode(), geojson()[:-5].encode(), b"<station <station ", SAME["xlsx"]],
    ids=["CSV", "GeoJSON", "XML", "xlsx"],
)
def test_too_many_rows_are_refused_before_the_end_of_the_file_is_parsed(content):
    with pytest.raises(TooLargeError, match="more than 1 stations"):
        read_stations(content, None, max_rows=1)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from(sorted(SAME)), st.integers(0, 9999), st.integers(0, 5), st.binary(max_size=4)
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(kind, place, cut, patch):
    content = SAME[kind].encode() if isinstance(SAME[kind], str) else SAME[kind]
    place %= len(content)
    with suppress(InputError):
        table = read(content[:place] + patch + content[place + cut :])
        assert table.read == len(table.ids) + len(table.dropped)
