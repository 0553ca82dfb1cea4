"""Station files that hide a dimension, a borehole or a vertical, and the agencies' own formats."""

import json
import string

import numpy as np
import pytest
from pytest import approx

from cesim_core.errors import InputError
from cesim_core.formats.rupture import read_rupture
from cesim_core.formats.stations import ReadOptions, read_stations
from tests.core.formats.test_station_layouts import G, codes, read
from tests.ruptures import EVENT_XML

# Four synthetic stations: id, lon, lat and the greater horizontal PGA in g.
NETWORK = [
    ("A", 20.1, 40.1, 0.2),
    ("B", 20.3, 39.9, 0.1),
    ("C", 19.7, 40.2, 0.04),
    ("D", 19.9, 39.6, 0.03),
]
IDS, PEAKS = [row[0] for row in NETWORK], [row[3] for row in NETWORK]


def csv(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]).encode()


def plain(data, **options):
    return read_stations(data, None, ReadOptions(**options))


def by_channel(header, shares, cell="{channel}"):
    return csv(
        f"station,lon,lat,{header},PGA (g)",
        [
            (name, lon, lat, cell.format(channel=channel), share * peak)
            for name, lon, lat, peak in NETWORK
            for channel, share in shares.items()
        ],
    )


def reasons(table):
    return {row.id: row.reason for row in table.dropped}


ROWS_OF_CHANNELS = {
    "SEED": by_channel("channel", {"HNE": 1, "HNN": 0.6, "HNZ": 3}),
    "signed": by_channel("Direction", {"EW": 0.6, "NS": -1, "UD": 3}),
    "any name": by_channel("Richtung", {"Z": 3, "N": 0.6, "E": 1}),
    "European": by_channel("comp", {"U": 0.6, "V": 1, "W": 3}),
    "KiK-net": by_channel(
        "channel", {"NS1": 3, "EW1": 3, "UD1": 3, "NS2": 1, "EW2": 0.6, "UD2": 3}
    ),
    "two locations": by_channel(
        "loc,channel", {"00,HNE": 0.7, "00,HNZ": 3, "10,HNE": 1, "10,HNZ": 3}
    ),
    "two depths": by_channel(
        "sensor depth (m),channel", {"0,HNE": 1, "0,HNN": 0.6, "90,HNE": 3, "90,HNN": 3}
    ),
    "KiK-net in columns": csv(
        "id,lon,lat,PGA NS1 (g),PGA EW1 (g),PGA NS2 (g),PGA EW2 (g),PGA UD2 (g)",
        [(*row[:3], 9, 9, row[3], row[3] / 2, 9) for row in NETWORK],
    ),
}


@pytest.mark.parametrize("kind", ROWS_OF_CHANNELS)
def test_channels_give_the_greater_horizontal_at_the_surface(kind):
    table = read(ROWS_OF_CHANNELS[kind])
    used = dict(zip(table.ids, table.values["PGA"], strict=True))
    assert used == approx(dict(zip(IDS, PEAKS, strict=True)))
    assert set(table.components) == {"greater of two horizontal"}
    assert set(reasons(table).values()) <= {"downhole sensor"}
    assert codes(table) == []


def test_channels_in_ids_and_numbered_rows_are_reduced_too():
    rows = [(*row[:3], c, k * row[3]) for row in NETWORK for c, k in (("HHE", 1), ("HHN", 0.5))]
    in_ids = read(csv("id,lon,lat,PGA (g)", [(f"XX.{n}..{c}", x, y, v) for n, x, y, c, v in rows]))
    numbered = read(
        csv("id,lon,lat,channel,PGA (g)", [(k, *row[1:]) for k, row in enumerate(rows)])
    )
    assert in_ids.ids == [f"XX.{name}" for name in IDS]
    assert list(in_ids.values["PGA"]) == list(numbered.values["PGA"]) == PEAKS


def test_a_row_for_each_component_gives_rotd50():
    table = read(by_channel("component", {"RotD100": 1.2, "RotD50": 1, "H1": 1.1, "H2": 0.9}))
    assert (list(table.values["PGA"]), set(table.components)) == (PEAKS, {"RotD50"})


def test_shakemaps_long_table_is_in_percent_g():
    rows = [
        (name, channel, imt, share * factor * peak, lat, lon, "XX", int(name + channel == "AHNE"))
        for name, lon, lat, peak in NETWORK
        for channel, share in {"HNE": 1, "HNN": 0.5, "HNZ": 3}.items()
        for imt, factor in {"pga": 100, "pgv": 70, "psa03": 200}.items()
    ]
    table = read(csv("STATION,CHANNEL,IMT,VALUE,LAT,LON,NETID,FLAG", rows), "PGA PGV SA(0.3)")
    unflagged = np.multiply(PEAKS, [0.5, 1, 1, 1])
    assert np.array([*table.values.values()]) == approx(np.outer([1, 70, 2], unflagged))
    assert (table.ids, table.sensors) == (IDS, ["accelerometer"] * 4)


def test_a_row_for_each_measure_may_have_its_own_units_and_period():
    measures = [("PGA", "", "gal", G), ("PGD", "", "cm", 5), ("SA", 1, "g", 2), ("SA", 3, "g", 9)]
    rows = [(*row[:3], *m[:3], m[3] * row[3]) for row in NETWORK for m in measures]
    table = read(csv("id,lon,lat,what,period,units,amplitude", rows), "PGA SA(1.0)")
    assert np.array([*table.values.values()]) == approx(np.outer([1, 2], PEAKS))


def hidden_dimension(seed):
    """Return a table in which a column of a random name holds 2 to 5 layers, with one layer."""
    random = np.random.default_rng(seed)

    def word():
        return "q" + "".join(random.choice(list(string.ascii_letters), 7))

    shaking, count, layers = seed % 2, random.integers(5, 40), random.integers(2, 6)
    labels = [
        [f"2024-01-{day:02}" for day in range(1, 6)],
        [word() for _ in range(5)],
        [str(depth) for depth in (5, 10, 20, 40, 80)],
    ][seed % 3][:layers]
    name, noise, constant, own = word(), word(), word(), word()
    value, rows = "PGA (g)" if shaking else "value", []
    for station in range(count):
        lon, lat = random.uniform(19, 21, 2).round(4)
        for label in labels:
            if label == labels[0] or random.random() < 0.9:
                rows.append({
                    "id": [f"S{station}", "", f"R{len(rows)}"][seed // 6 % 3],
                    "lon": lon, "lat": lat, name: label, value: round(random.lognormal(-3, 1), 6),
                    noise: random.random(), constant: "x", own: station % 4,
                })  # fmt: skip
    headers = list(random.permutation(list(rows[0])))
    rows = [rows[k] for k in random.permutation(len(rows))]
    data = csv(",".join(headers), [[row[h] for h in headers] for row in rows])
    return data, shaking, name, labels[0], [row[value] for row in rows if row[name] == labels[0]]


def test_a_hidden_dimension_is_found_whatever_its_name():
    for seed in range(180):
        data, shaking, name, label, values = hidden_dimension(seed)
        reader = read if shaking else plain
        with pytest.raises(InputError, match=f"column '{name}' tells apart: .*'{label}'") as error:
            reader(data)
        assert error.value.field == "station_file.where"
        table = reader(data, where={name: label})
        assert list(*table.values.values()) == values
        assert set(codes(table)) == {"rows_selected"}


def test_a_few_stations_that_share_sites_stay_as_they_are():
    random = np.random.default_rng(1)
    for count in range(8, 120, 4):
        places = random.uniform(19, 21, (count, 2))
        places = np.vstack([places, places[: count // 5]])
        rows = [(k, *at, "AB"[k >= count], random.lognormal(-3, 1)) for k, at in enumerate(places)]
        for reader, value in ((read, "PGA (g)"), (plain, "value")):
            table = reader(csv(f"id,lon,lat,owner,{value}", rows))
            assert (len(table.ids), codes(table)) == (len(rows), [])


def test_two_sensors_that_agree_at_every_site_are_both_used():
    sensors = [("HN", 200, 1), ("HH", 100, 1.05)]
    rows = [(f"XX.{n}.{s}", x, y, rate, k * v) for n, x, y, v in NETWORK for s, rate, k in sensors]
    table = read(csv("id,lon,lat,SamplingRate,PGA (g)", rows))
    assert (table.sensors, codes(table)) == (["accelerometer", "seismometer"] * 4, [])


@pytest.mark.parametrize("header", ["z", "Depth (m)"])
def test_samples_down_boreholes_are_not_pooled(header):
    samples = [(lon, lat, depth) for _, lon, lat, _ in NETWORK for depth in (lon, 2 * lon)]
    data = csv(f"id,lon,lat,{header},value", [(k, *s, k**2 % 7) for k, s in enumerate(samples)])
    with pytest.raises(InputError, match=f"column '{header[0]}.*' tells apart"):
        plain(data)
    pooled = plain(data, where={header: "*"})
    assert (len(pooled.ids), codes(pooled)) == (8, [])


def test_a_second_dimension_is_found_beside_the_channels():
    data = by_channel("quake,channel", {"1,HNE": 1, "1,HNN": 0.5, "2,HNE": 3, "2,HNN": 4})
    with pytest.raises(InputError, match="column 'quake' tells apart"):
        read(data)
    assert list(read(data, where={"Quake": 1.0}).values["PGA"]) == PEAKS
    with pytest.raises(InputError, match=r"No row .* quake '3'.*one of '1' \(8 rows\), '2'"):
        read(data, where={"quake": 3})


def test_repeats_that_no_column_explains_are_a_warning():
    table = plain(
        csv("id,lon,lat,value", [(*row[:3], k * row[3]) for row in NETWORK for k in (1, 2)])
    )
    assert (len(table.ids), codes(table)) == (8, ["repeated_places"])


@pytest.mark.parametrize("header", ["sensor_depth_m", "Depth (m)"])
def test_a_sensor_below_the_surface_is_dropped_with_what_it_read(header):
    data = csv(
        f"id,lon,lat,PGA (g),{header}",
        [(*r, d) for r, d in zip(NETWORK, (0, 150, 2, -999), strict=True)],
    )
    table = read(data)
    assert (table.ids, reasons(table)) == (["A", "C", "D"], {"B": "downhole sensor"})
    assert (table.dropped[0].values, table.dropped[0].restorable) == ({"PGA": 0.1}, True)
    assert read(data, trusted=["B"]).ids == IDS


def test_a_depth_may_have_its_unit_in_the_cell():
    table = read("id,lon,lat,PGA (g),sensor_depth\nA,1,2,.1,0 m\nB,1,3,.1,150 m")
    assert reasons(table) == {"B": "downhole sensor"}


def test_the_depth_of_the_earthquake_is_not_that_of_the_sensors():
    assert read(csv("id,lon,lat,PGA (g),depth", [(*row, 35) for row in NETWORK])).ids == IDS


def test_one_rejected_station_can_be_trusted_alone():
    data = b"""id,name,lon,lat,PGA (g),MMI,flag,station_type
A,Dam,1,2,.3,,clipped,seismic\nB,Pier,1,3,.2,,spike,seismic\nC,Town,1,4,,6,,macroseismic
D,Farm,1,5,0,,,seismic\nE,Mill,1,6,.1,,,seismic"""
    lost = {row.name: (row.values, row.restorable) for row in read(data).dropped}
    # Worden et al. (2012): MMI = -1.60 + 3.70 log10(PGA in cm/s²).
    felt = approx(10 ** (7.6 / 3.7) / G)
    assert lost == {
        "Dam": ({"PGA": 0.3}, True),
        "Pier": ({"PGA": 0.2}, True),
        "Town": ({"PGA": felt}, True),
        "Farm": ({}, False),
    }
    table = read(data, trusted=["B", "C", "D"])
    assert (table.ids, list(table.felt)) == (["B", "C", "E"], [False, True, False])
    assert list(table.values["PGA"]) == [0.2, felt, 0.1]


@pytest.mark.parametrize(
    ("others", "is_vertical"),
    [
        ("HP-V (Hz),Lowest Usable Freq - V (Hz)", True),
        ("f1.0000SA_Vert,f2.0000SA_Vert", True),
        ("HP-H1 (Hz),HP-V (Hz)", False),
        ("PGA_Z (g),PGV_Z (cm/s)", False),
        ("Vertical datum,File Name (Vertical)", False),
    ],
)
def test_a_flatfile_of_vertical_motions_is_refused(others, is_vertical):
    data = f"lon,lat,PGA (g),{others}\n1,2,.1,.5,.5"
    if is_vertical:
        with pytest.raises(InputError, match="holds vertical motions"):
            read(data)
    else:
        assert list(read(data).values["PGA"]) == [0.1]


def test_geonets_flatfile_names_spectra_by_frequency_and_has_pgv_in_metres():
    header = "CuspID,StationLat,StationLon,SiteCode,f3.3333SA_RotD50,f0.3333SA_RotD50,PGV_RotD50"
    data = f"{header}\n7,2,1,A,.3,.02,.11\n8,2,1,A,.9,.9,.9"
    table = read(data, "SA(0.3) SA(3.0) PGV", event="7")
    assert [column[0] for column in table.values.values()] == approx([0.3, 0.02, 11])


def features(*properties, geometry=None):
    point = geometry or {"type": "Point", "coordinates": [20, 40, 55]}
    return json.dumps({"features": [{"geometry": point, "properties": p} for p in properties]})


def rrsm(event="e1"):
    def channel(code, pga, depth=0):
        return {
            "channel-code": code,
            "pga-value": pga,
            "pgv-value": pga / 20,
            "sensor-depth": depth,
        }

    about = {"event-id": event, "event-latitude": 9, "event-longitude": 9, "network-code": "XX"}
    place = {"station-latitude": 40, "station-longitude": 20}
    channels = [channel("HHE", 100), channel("HHN", 80), channel("HHZ", 900)]
    return [
        about | place | {"station-code": "A", "sensor-channels": channels},
        about | place | {"station-code": "B", "sensor-channels": [channel("HNE", 30, 120)]},
    ]


def test_rrsms_peak_motions_are_in_centimetres():
    table = read(json.dumps(rrsm()), "PGA PGV")
    assert (table.ids, *table.x, *table.y, table.sensors) == (["XX.A"], 20, 40, ["seismometer"])
    assert [column[0] for column in table.values.values()] == approx([100 / G, 5])
    assert reasons(table) == {"XX.B": "downhole sensor"}
    with pytest.raises(InputError, match="names 2 earthquakes"):
        read(json.dumps(rrsm() + rrsm("e2")))
    assert read(json.dumps(rrsm() + rrsm("e2")), event="e2").read == 2


def stream(traces, depth=0, housing=6):
    def trace(code, dip, peak):
        axes = {"names": ["critical damping", "period"], "axis_values": [[2, 5], [0.3, 1]]}
        spectrum = {"dimensions": axes, "values": [[9, 9], [2 * peak, peak / 2]]}
        return {
            "properties": {"channel_code": code, "dip": dip, "as_recorded": len(code) == 3},
            "metrics": [
                {"properties": {"name": "PGA", "units": "%g"}, "values": 100 * peak},
                {"properties": {"name": "SA", "units": "g"}, **spectrum},
                {"properties": {"name": "DURATION", "units": "s"}, "values": [1, 2]},
            ],
        }

    about = {"stream_housing": {"cosmos_code": housing, "stream_depth": depth}}
    return {"properties": about, "traces": [trace(*one) for one in traces]}


def packet(*streams):
    return features({"network_code": "XX", "station_code": "A", "streams": streams})


def test_a_packet_gives_its_greater_horizontal_at_the_surface_with_five_percent_damping():
    surface = stream([("HN1", -90, 0.9), ("HN2", 0, 0.2), ("HN3", 0, 0.1)])
    table = read(packet(surface, stream([("HNE", 0, 0.5)], depth=31)), "PGA SA(0.3) SA(1.0)")
    assert [column[0] for column in table.values.values()] == approx([0.2, 0.4, 0.1])
    assert (table.ids, table.sensors, codes(table)) == (["XX.A"], ["accelerometer"], [])


def test_a_packet_of_derived_traces_keeps_their_component():
    table = read(packet(stream([("ROTD100", 0, 0.3), ("ROTD50", 0, 0.2)], housing=10)))
    assert (table.values["PGA"], table.components) == (approx([0.2]), ["RotD50"])
    assert codes(table) == ["sensors_in_structures"]


BOX = {"type": "Polygon", "coordinates": [[[20, 40], [20.02, 40], [20.02, 40.01], [20, 40.01]]]}


@pytest.mark.parametrize("key", ["cdi", "intensity"])
def test_felt_reports_stand_in_the_middle_of_their_boxes(key):
    data = features({key: 6.05, "nresp": 4, "stddev": 0.3}, geometry=BOX)
    table = read(data, "PGV", felt_reports=True)
    assert (*table.x, *table.y, *table.values["PGV"], *table.felt) == approx((20.01, 40.005, 10, 1))
    assert list(read(data, "MMI", felt_reports=True).sigmas["MMI"]) == [0.3]


def test_other_polygons_are_no_stations():
    with pytest.raises(InputError, match="Send points only"):
        read(features({"MMI": 6}, geometry=BOX), felt_reports=True)


@pytest.mark.parametrize("header", ["MCS", "I_MCS", "Intensity (MCS)"])
def test_mcs_intensities_are_converted_by_the_relation_that_is_named(header):
    data = f"lon,lat,{header},PGA (g),station_type\n1,2,6-7,.9,macroseismic"
    table = read(data, felt_reports=True, gmice="faenza-michelini-2010")
    # Faenza and Michelini (2010): I = 1.68 + 2.58 log10(PGA in cm/s²).
    assert table.values["PGA"] == approx([10 ** ((6.5 - 1.68) / 2.58) / G])
    assert codes(table) == ["felt_converted"]
    assert list(read(data, felt_reports=True).values["PGA"]) == [0.9]
    assert codes(read(data, "MMI", felt_reports=True)) == ["intensity_scale_differs"]
    assert codes(read(data.replace(header, "EMS-98"), "MMI", felt_reports=True)) == []


def test_a_felt_report_is_converted_with_the_terms_in_magnitude():
    rupture = read_rupture(EVENT_XML)
    table = read("lon,lat,MMI\n20,40,7", "PGV", felt_reports=True, rupture=rupture)
    # Worden et al. (2012): MMI = 2.89 + 3.16 log10(PGV) + 0.90 - 0.18 M.
    assert table.values["PGV"] == approx([10 ** ((7 - 3.79 + 0.18 * rupture.magnitude) / 3.16)])


def test_a_column_of_sensors_gives_their_kind():
    cells = ["HN", "HH", "EH HG", "", "Accelerometer", "CMG-5"]
    table = read(
        csv("lon,lat,PGA (g),sensors", [(1, k, 0.1, cell) for k, cell in enumerate(cells)])
    )
    assert " ".join(table.sensors) == "accelerometer seismometer both unknown accelerometer unknown"


def test_a_gslib_file_names_a_column_on_each_line():
    data = b"Synthetic x y samples\n4 1 1 1\nNumber\nXlocation in meter\nNorth (m)\nGrade\n"
    table = plain(data + b"  1  10.5  20 3.25\n 2\t11 21 .1E+32\n3 12 22 4\n", value_column="Grade")
    assert (*table.x, *table.y, *table.values["value"], table.unit) == (
        10.5,
        12,
        20,
        22,
        3.25,
        4,
        "m",
    )
    assert list(reasons(table).values()) == ["no value (marked 1e+31)"]


@pytest.mark.parametrize(
    ("others", "marker", "is_dropped"),
    [
        ((3, 5, 9), -9999, True),
        ((3, 5000, 9), -999.99, True),
        ((-12, 5, 9), -999, True),
        ((3, 5, 9), 9999, True),
        ((-1500, -700, -20), -999, False),
        ((3000, 8000, 9000), 9999, False),
    ],
)
def test_a_marker_is_dropped_only_where_it_cannot_be_a_value(others, marker, is_dropped):
    table = plain(csv("lon,lat,value", [(1, k, v) for k, v in enumerate([*others, marker])]))
    assert list(table.values["value"]) == ([*others] if is_dropped else [*others, marker])
    assert [row.reason for row in table.dropped] == (
        [f"no value (marked {marker})"] if is_dropped else []
    )


def test_a_marker_in_a_row_of_a_channel_is_no_signed_peak():
    table = read("id,lon,lat,channel,PGA (g)\nA,1,2,HNE,-1\nA,1,2,HNN,.1\nB,1,3,HNE,-1")
    assert (list(table.values["PGA"]), reasons(table)) == ([0.1], {"B": "no value (marked -1)"})


def test_the_series_of_a_single_station_is_no_map():
    with pytest.raises(InputError, match="column 'hour' tells apart"):
        plain(csv("lon,lat,hour,value", [(1, 2, hour, hour % 5) for hour in range(4)]))


def test_values_in_several_units_are_a_warning():
    assert codes(plain(b"lon,lat,value,units\n1,2,.04,ppm\n1,3,45,ppb")) == ["mixed_units"]
    assert codes(plain(b"lon,lat,value,units\n1,2,.04,ppm\n1,3,.05,PPM\n1,4,1,")) == []


def test_a_row_of_an_unknown_channel_is_left_out_with_a_warning():
    table = read(by_channel("channel", {"hne.": 1, "HNN": 0.5, "pressure": 9}))
    assert (list(table.values["PGA"]), codes(table)) == (PEAKS, ["channels_unknown"])


def test_usgs_and_emsc_tables_of_felt_reports():
    usgs = "# Columns: Geocoded box,CDI,Latitude,Longitude,Suspect?\nB1,6.5,2,1,0\nB2,5,3,1,1"
    table = read(usgs, "MMI", felt_reports=True)
    assert (table.ids, reasons(table)) == (["B1"], {"B2": "flagged 1"})
    emsc = read("#20240101_01\n#longitude,latitude,iraw,icorr\n1,2,4,4.5", "MMI", felt_reports=True)
    assert list(emsc.values["MMI"]) == [4.5]


def test_amplitudes_that_contradict_a_reports_intensity_are_a_warning_on_a_map_of_intensity():
    def warned(mmi, **options):
        # By Worden et al. (2012), 10 cm/s is an intensity of 6.05.
        data = f"lon,lat,MMI,PGV (cm/s),station_type\n1,2,{mmi},10,macroseismic"
        return "felt_amplitudes_disagree" in codes(read(data, "PGV", felt_reports=True, **options))

    assert warned(7, maps_intensity=True)
    assert not (warned(6, maps_intensity=True) or warned(7))
    assert not warned(7, maps_intensity=True, gmice="worden-2012")
