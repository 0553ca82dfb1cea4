import csv
import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import shapely

from cesim_core.formats.rupture import read_rupture
from cesim_core.shaking.earth import Crust, crust_at, region_weights, slabs_under
from cesim_core.shaking.earth.tectonics import TABLE
from cesim_core.shaking.rupture import Rupture
from cesim_core.shaking.setting import likely_settings

# Magnitude, longitude, latitude and depth in km, in round figures.
WELL_KNOWN = {
    "interface": {
        "Alaska 1964": (9.2, -147.34, 60.91, 25),
        "Tokachi-oki 2003": (8.2, 143.91, 41.82, 27),
        "Sumatra 2004": (9.1, 95.98, 3.30, 30),
        "Maule 2010": (8.8, -72.90, -36.12, 23),
        "Tohoku 2011": (9.1, 142.37, 38.30, 29),
        "Illapel 2015": (8.3, -71.67, -31.57, 22),
        "Pedernales 2016": (7.8, -79.92, 0.38, 21),
        "Pinotepa 2018": (7.2, -97.98, 16.39, 22),
    },
    "slab": {
        "Vrancea 1977": (7.5, 26.76, 45.77, 94),
        "Nisqually 2001": (6.8, -122.73, 47.15, 52),
        "Geiyo 2001": (6.8, 132.53, 34.08, 50),
        "Tarapaca 2005": (7.8, -69.20, -19.99, 116),
        "Kythira 2006": (6.7, 23.21, 36.31, 66),
        "Hindu Kush 2015": (7.5, 70.37, 36.52, 231),
        "Puebla 2017": (7.1, -98.49, 18.55, 48),
    },
    "crustal": {
        "Northridge 1994": (6.7, -118.54, 34.21, 18),
        "Izmit 1999": (7.6, 29.86, 40.75, 17),
        "Chi-Chi 1999": (7.6, 120.82, 23.85, 8),
        "Wenchuan 2008": (7.9, 103.32, 31.00, 19),
        "L'Aquila 2009": (6.3, 13.33, 42.33, 9),
        "Haiti 2010": (7.0, -72.57, 18.44, 13),
        "Christchurch 2011": (6.1, 172.68, -43.58, 6),
        "Kumamoto 2016": (7.0, 130.75, 32.79, 10),
    },
    "stable": {
        "Saguenay 1988": (5.9, -71.18, 48.12, 28),
        "Newcastle 1989": (5.4, 151.62, -32.97, 10),
        "Latur 1993": (6.2, 76.45, 18.07, 7),
        "Mineral 2011": (5.8, -77.94, 37.91, 6),
        "Pawnee 2016": (5.8, -96.93, 36.43, 6),
    },
    "volcanic": {
        "Kiholo Bay 2006": (6.7, -155.94, 19.88, 39),
        "Ischia 2017": (3.9, 13.90, 40.74, 2),
        "Kilauea 2018": (6.9, -155.00, 19.32, 6),
        "Etna 2018": (4.9, 15.12, 37.64, 0),
        "Reykjanes 2021": (5.6, -22.21, 63.92, 3),
    },
}


def hypocentre(magnitude, lon, lat, depth_km, mechanism="U"):
    return Rupture(magnitude, lon, lat, depth_km, mechanism)


@pytest.mark.parametrize(
    ("setting", "name"), [(setting, name) for setting in WELL_KNOWN for name in WELL_KNOWN[setting]]
)
def test_a_well_known_earthquake_gets_its_setting_from_the_hypocentre(setting, name):
    assert likely_settings(hypocentre(*WELL_KNOWN[setting][name]))[setting] > 0.6


def test_the_weights_are_close_to_shakemaps(data):
    with (data / "world" / "events.csv").open() as file:
        events = [row for row in csv.DictReader(file) if row["weight_crustal"]]
    differing = []
    for event in events:
        rupture = read_rupture((data / "world" / event["folder"] / "rupture.json").read_bytes())
        ours = likely_settings(
            hypocentre(rupture.magnitude, rupture.lon, rupture.lat, rupture.depth_km)
        )
        theirs = {name: float(event[f"weight_{name}"]) for name in ("crustal", "interface", "slab")}
        if max(ours, key=ours.get) != max(theirs, key=theirs.get):
            differing.append(event["folder"])
    # Chiapas needs its normal mechanism to be told from the interface. Hokkaido lay at the base of
    # the crust, far above the slab. Nicoya broke the interface, though ShakeMap has it as crustal.
    assert differing == ["chiapas_2017", "hokkaido_2018", "nicoya_2012"]


def test_a_slab_earthquake_just_under_the_interface_needs_its_mechanism():
    anchorage_2018 = hypocentre(7.1, -149.96, 61.35, 47)
    assert 0.3 < likely_settings(anchorage_2018)["slab"] < 0.7
    assert likely_settings(replace(anchorage_2018, mechanism="NS"))["slab"] > 0.9


def test_a_fixed_depth_leaves_room_for_the_interface_below():
    fixed, located = (likely_settings(hypocentre(7, 142.0, 38.3, depth)) for depth in (10, 10.1))
    assert fixed["interface"] > 3 * located["interface"]


def test_only_a_reverse_mechanism_suits_the_interface():
    thrust = hypocentre(7, 142.37, 38.3, 29, "RS")
    assert likely_settings(thrust)["interface"] > 0.9
    assert likely_settings(replace(thrust, mechanism="NS"))["interface"] < 0.1


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ((-112, 40, 8), (-100, 40, 8)),  # Into stable North America.
        ((145, 38, 25.5), (139, 38, 25.5)),  # Across the Japan Trench.
        ((142, 38.3, 0.3), (142, 38.3, 120.3)),  # Down through the interface.
        ((178, -38.2, 25.5), (182, -38.2, 25.5)),  # Across the antimeridian.
    ],
)
def test_the_weights_change_gradually(start, end):
    path = [likely_settings(hypocentre(6.5, *place)) for place in np.linspace(start, end, 241)]
    weights = np.array([list(settings.values()) for settings in path])
    assert np.ptp(weights, axis=0).max() > 0.5
    assert np.abs(np.diff(weights, axis=0)).max() < 0.2


@pytest.mark.parametrize("place", [(0, 90), (180, -90), (-180, 0), (180, -20), (-155, 19)])
@pytest.mark.parametrize("depth_km", [-10, 0, 800])
def test_every_hypocentre_has_weights_that_sum_to_one(place, depth_km):
    weights = likely_settings(hypocentre(5, *place, depth_km)).values()
    assert min(weights) >= 0
    assert sum(weights) == pytest.approx(1)


@pytest.mark.parametrize("place", [(20, 40), (-100, 50), (-155, 19), (179, -20)])
def test_a_deep_earthquake_is_in_a_slab_wherever_it_is(place):
    assert likely_settings(hypocentre(7, *place, 600))["slab"] == pytest.approx(1)


def test_the_table_is_small_and_holds_usgss_figures(data):
    assert TABLE.stat().st_size < 2_000_000
    rng = np.random.default_rng(3)
    lon, lat = rng.uniform(-180, 180, 3000), rng.uniform(-80, 80, 3000)
    features = json.loads((data / "earth" / "stable.geojson").read_text())["features"]
    stable = shapely.union_all([shapely.geometry.shape(f["geometry"]) for f in features])
    found = crust_at(lon, lat)
    differs = (found == Crust.STABLE) != shapely.contains_xy(stable, lon, lat)
    assert differs[found != Crust.HOT_SPOT].mean() < 0.005

    # This slab crosses the antimeridian.
    with h5py.File(next((data / "earth" / "slabs").glob("alu_*"))) as grid:
        lon, lat = np.meshgrid(grid["x"][::10], grid["y"][::10])
        depth_km = -grid["z"][::10, ::10]
    east = np.isfinite(depth_km) & (lon > 172)
    (slab,) = slabs_under((lon[east] + 180) % 360 - 180, lat[east])
    np.testing.assert_allclose(slab.top_km, depth_km[east], atol=0.501)


@pytest.mark.parametrize(
    ("lon", "lat", "regions"),
    [
        (13.3, 42.3, {"europe", "italy"}),
        (37.0, 37.2, {"europe", "turkey"}),
        (22.0, 38.0, {"europe"}),
        (58.3, 29.0, {"europe"}),
        (142.4, 38.3, {"japan"}),
        (103.3, 31.0, {"china"}),
        (120.8, 23.8, {"taiwan"}),
        (-179.9, -37.5, {"new_zealand"}),
        (-117.6, 35.8, {"california"}),
        (-122.7, 47.1, {"cascadia"}),
        (-150.0, 61.3, {"alaska"}),
        (-98.5, 18.5, {"central_america"}),
        (-72.9, -36.1, {"south_america"}),
        (-155.0, 19.3, {"hawaii"}),
        (96.0, 3.3, set()),
    ],
)
def test_an_epicentre_lies_in_its_regions(lon, lat, regions):
    assert region_weights(lon, lat) == pytest.approx(dict.fromkeys(regions, 1), abs=0.01)


def test_a_region_fades_out_at_its_edge_and_has_no_seams():
    assert [region_weights(45 + step, 39).get("turkey", 0) for step in (-1, 0, 1)] == [1, 0.5, 0]
    assert {region_weights(50 + step, 34 + step)["europe"] for step in (-0.4, 0, 0.3)} == {1}
