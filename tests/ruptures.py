"""One synthetic M6.6 thrust in each format. It strikes north along 20°E and dips 45° east."""

import json
import math

import numpy as np

KM = 1 / 111.195
EAST_KM = KM / math.cos(math.radians(40))
RING = [[20, 39.9, 0], [20, 40.1, 0], [20 + 10 * EAST_KM, 40.1, 10], [20 + 10 * EAST_KM, 39.9, 10]]
RING = np.round(RING, 4).tolist()
EVENT_XML = b'<earthquake id="demo" lat="40.0" lon="20.05" depth="5" mag="6.6"/>'
GEOMETRY = json.dumps(
    {
        "type": "FeatureCollection",
        "metadata": {"reference": "synthetic"},
        "features": [{"geometry": {"type": "MultiPolygon", "coordinates": [[[*RING, RING[0]]]]}}],
    }
).encode()
CORNERS = "".join(
    f'<{name} lon="{lon}" lat="{lat}" depth="{depth}"/>'
    for name, (lon, lat, depth) in zip(
        ("topLeft", "topRight", "bottomRight", "bottomLeft"), RING, strict=True
    )
)
PLANE = f"<planarSurface>{CORNERS}</planarSurface>"
SIMPLE = """<simpleFaultGeometry><gml:LineString><gml:posList>20 39.9 20 40.1</gml:posList>
</gml:LineString><dip>45</dip><upperSeismoDepth>0</upperSeismoDepth>
<lowerSeismoDepth>10</lowerSeismoDepth></simpleFaultGeometry>"""
COMPLEX = "".join(
    f"<{name}><gml:LineString><gml:posList>"
    + " ".join(f"{20 + depth * EAST_KM} {lat} {depth}" for lat in np.linspace(39.9, 40.1, count))
    + f"</gml:posList></gml:LineString></{name}>"
    for name, depth, count in [
        ("faultTopEdge", 0, 2),
        ("intermediateEdge", 4, 4),
        ("faultBottomEdge", 10, 3),
    ]
).join(["<complexFaultGeometry>", "</complexFaultGeometry>"])
# The slip covers the fault above. The model's plane has one more cell on three sides.
SLIP = np.pad(np.full((2, 4), 2.0), ((0, 1), (1, 1)), constant_values=0.02)
CELL_KM = 0.05 / KM, 5 * math.sqrt(2)


def fault_text(order=(0, 1, 2), ring=RING):
    rows = [" ".join(str(vertex[n]) for n in order) for vertex in [*ring, ring[0]]]
    return "\n".join(["# synthetic", ">", *rows, ""]).encode()


def nrml(surface=PLANE, kind="singlePlaneRupture"):
    return f"""<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">
<{kind}><magnitude>6.6</magnitude><rake>90</rake><hypocenter lon="20.05" lat="40.0" depth="5"/>
{surface}</{kind}></nrml>""".encode()


def quakeml(more="", kind="Mww"):
    return f"""<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters><event>{more}
<origin publicID="o1"><time><value>2020-02-03T04:05:06.789Z</value></time>
<longitude><value>20.05</value></longitude><latitude><value>40.0</value></latitude>
<depth><value>5000</value></depth></origin>
<magnitude publicID="m1"><mag><value>6.6</value></mag><type>{kind}</type><originID>o1</originID>
</magnitude></event></eventParameters></q:quakeml>""".encode()


def seiscomp(events=("xx2020a",)):
    """Each further event is an hour later. Depths are in km."""
    origins = "".join(
        f"""<origin publicID="O{n}"><time><value>2020-02-03T0{4 + n}:05:06.789Z</value></time>
<latitude><value>40.0</value></latitude><longitude><value>20.05</value></longitude>
<depth><value>5</value></depth>
<stationMagnitude publicID="S{n}"><magnitude><value>5.1</value></magnitude></stationMagnitude>
<magnitude publicID="L{n}"><magnitude><value>6.2</value></magnitude><type>MLv</type></magnitude>
<magnitude publicID="M{n}"><magnitude><value>6.6</value></magnitude><type>Mw</type></magnitude>
</origin>"""
        for n in range(len(events))
    )
    listed = "".join(
        f"""<event publicID="{name}"><preferredOriginID>O{n}</preferredOriginID>
<preferredMagnitudeID>M{n}</preferredMagnitudeID><originReference>O{n}</originReference></event>"""
        for n, name in enumerate(events)
    )
    return f"<seiscomp><EventParameters>{origins}{listed}</EventParameters></seiscomp>".encode()


def fdsn_text(*more):
    header = (
        "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|"
        "MagType|Magnitude|MagAuthor|EventLocationName"
    )
    row = "xx2020a|2020-02-03T04:05:06.789|40.0|20.05|5|XX||||Mw|6.6|XX|Synthetic coast"
    return "\n".join([header, row, *more, ""]).encode()


def emsc_event(height=-5.0, **more):
    stated = {"time": "2020-02-03T04:05:06.7Z", "lat": 40.0, "lon": 20.05, "depth": 5.0}
    stated |= {"unid": "xx2020a", "mag": 6.6, "magtype": "mw", "flynn_region": "SYNTHETIC"}
    point = {"type": "Point", "coordinates": [20.05, 40.0, height]}
    return json.dumps({"type": "Feature", "geometry": point, "properties": stated | more}).encode()


def mesh(rows=3, columns=4):
    """The fault's nodes, shaped (rows, columns, 3)."""
    depth, lat = np.meshgrid(
        np.linspace(0, 10, rows), np.linspace(39.9, 40.1, columns), indexing="ij"
    )
    return np.stack([20 + depth * EAST_KM, lat, depth], axis=-1).round(5)


def pos_list(points):
    return f"<gml:posList>{' '.join(map(str, np.ravel(points)))}</gml:posList>"


def kite(profiles):
    lines = "".join(f"<profile>{pos_list(line)}</profile>" for line in profiles)
    return nrml(f"<kiteSurface>{lines}</kiteSurface>", "multiPlanesRupture")


def gridded(points):
    return nrml(f"<griddedSurface>{pos_list(points)}</griddedSurface>", "griddedRupture")


def openquake_csv(*meshes, trt="Active Shallow Crust"):
    surfaces = json.dumps([np.moveaxis(one, -1, 0).tolist() for one in meshes])
    return f'''#,,,,,,,,,,"trts=['{trt}']"
seed,mag,rake,lon,lat,dep,multiplicity,trt,kind,mesh,extra
7,6.6,90,20.05,40.0,5,1,{trt},Rupture Surface,"{surfaces}","{{""occurrence_rate"": 1.0}}"
'''.encode()


def point_on_plane(row, column):
    """In cells from the plane's top southern corner."""
    return [round(20 + 5 * row * EAST_KM, 4), round(39.85 + 0.05 * column, 4), 5 * row]


def fsp(reference="center", segments=1):
    down = 0.5 if reference == "center" else 0
    head = f"""% ------ FINITE-SOURCE RUPTURE MODEL ------
% Event : SYNTHETIC COAST 2020/02/03 [synthetic]
% Loc  : LAT = 40.0  LON = 20.05  DEP = 5.0
% Size : LEN = 33.4 km  WID = 21.2 km  Mw = 6.6  Mo = 1e+19 Nm
% Mech : STRK = 0 DIP = {45 if segments == 1 else 80} RAKE = 10  Htop = 0 km
% Invs : Dx = {CELL_KM[0]:.3f} km  Dz = {CELL_KM[1]:.3f} km
% Invs : Ntw = 5  Nsg = {segments}
% Coordinates are given for {reference} of each subfault or segment: |'|
"""
    for number, columns in enumerate(np.split(np.arange(6), segments), 1):
        head += f"% SEGMENT # {number}: STRIKE = 0 deg DIP = 45 deg\n" * (segments > 1)
        head += f"% Nsbfs = {3 * len(columns)} subfaults\n% LAT LON X==EW Y==NS Z SLIP RAKE TRUP\n"
        for row in range(3):
            for column in columns:
                lon, lat, depth = point_on_plane(row + down, column + 0.5)
                head += f"  {lat} {lon} 0.0 0.0 {depth} {SLIP[row, column]} 95.0 3.0\n"
    return head.encode()


def ffm_geojson():
    def cell(row, column):
        steps = ((0, 0), (0, 1), (1, 1), (1, 0), (0, 0))
        ring = [point_on_plane(row + down, column + along) for down, along in steps]
        outline = [[lon, lat, 1000 * depth] for lon, lat, depth in ring]
        return {
            "geometry": {"type": "Polygon", "coordinates": [outline]},
            "properties": {"slip": SLIP[row, column], "rake": 95.0},
        }

    origin = {"lon": 20.05, "lat": 40.0, "depth": 5, "mag": 6.6, "date": "2020-02-03T00:00:00Z"}
    features = [cell(*at) for at in np.ndindex(SLIP.shape)]
    return json.dumps({"features": features, "metadata": {"epicenter": origin}}).encode()
