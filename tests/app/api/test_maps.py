"""Tiles, the point query and the figure, against the downloaded rasters as GDAL reads them."""

import io
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import morecantile
import numpy as np
import pandas as pd
import pytest
import rasterio
from PIL import Image
from rasterio.warp import Resampling, reproject
from scipy.stats import lognorm

from app.pictures import sites, tiles
from cesim_core.mapping.pictures import surfaces
from cesim_core.mapping.pictures.figure import (
    draw_map,
    figure_of,
    heading,
    side_by_side,
    titled_panels,
)
from cesim_core.mapping.pictures.scales import scale_of
from cesim_core.mapping.pictures.surfaces import Outputs
from cesim_core.notices import severe
from tests.browser import GRIDS, peak_request
from tests.service import plain_request, slow_request

MERCATOR = morecantile.tms.get("WebMercatorQuad")
# GDAL's warp approximates the projection to an eighth of a cell, which moves the cells' edges.
WARP_AGREEMENT = 0.97


@pytest.fixture(scope="module")
def shaking(service):
    request = plain_request(cells=40, thresholds={"PGA": [0.05, 0.2]}, quantiles=[0.1, 0.9])
    del request["covariance"]
    for station in request["stations"]:
        value = math.exp(station.pop("value") / 2)
        station["values"] = {"PGA": 0.1 * value, "PGV": 8 * value}
    # Not valid as mathtext, so the figure fails if it is parsed.
    origin = {"lon": -117.5, "lat": 35.5, "magnitude": 6.0, "description": r"$\nosuch{$ <b>"}
    return service.run(request | {"origin": origin, "ground_motion": {"imts": ["PGA", "PGV"]}})


def tilejson(service, job, name, band=1):
    return service.http.get(f"{job['outputs'][name]}/tilejson.json?band={band}").json()


def tile_at(service, described, lon, lat, zoom):
    tile = MERCATOR.tile(lon, lat, zoom)
    reply = service.http.get(described["tiles"][0].format(**tile._asdict())).raise_for_status()
    return tile, np.array(Image.open(io.BytesIO(reply.content)))


def shares_shown(pixels, scale):
    """Where each pixel's colour lies along the legend, from 0 to 1."""
    colors = np.array([int(color[1:], 16) for color in scale["colors"]])
    matches = (pixels[..., :3] @ [65536, 256, 1])[..., None] == colors
    assert matches.any(axis=-1).all()
    return (matches.argmax(axis=-1) + 0.5) / len(colors)


@pytest.mark.parametrize(
    ("name", "band", "to_units"),
    [
        ("pga_mean.tif", 1, np.exp),
        ("pgv_median.tif", 1, np.positive),
        ("pga_ensemble_se.tif", 1, np.positive),
        ("pga_exceedance.tif", 2, np.positive),
        ("pga_quantiles.tif", 2, np.positive),
        ("pgv_realizations.tif", 3, np.exp),
    ],
)
def test_a_tile_read_by_its_legend_gives_the_raster(service, shaking, name, band, to_units):
    described = tilejson(service, shaking, name, band)
    tile, pixels = tile_at(service, described, -117.1, 35.9, 8)
    warped, box = np.full((256, 256), np.nan), MERCATOR.xy_bounds(tile)
    metres = (box.right - box.left) / 256
    with rasterio.MemoryFile(service.output(shaking, name)) as memory, memory.open() as file:
        reproject(
            rasterio.band(file, band),
            warped,
            dst_transform=rasterio.Affine(metres, 0, box.left, 0, -metres, box.top),
            dst_crs="EPSG:3857",
            dst_nodata=np.nan,
            resampling=Resampling.nearest,
        )
    opaque, scale = pixels[..., 3] == 255, described["scale"]
    assert 0.1 < opaque.mean() < 0.9
    assert np.mean(opaque == np.isfinite(warped)) > WARP_AGREEMENT
    along = np.log if scale["logarithmic"] else np.positive
    expected = np.interp(
        along(to_units(warped[opaque])), along([scale["min"], scale["max"]]), [0, 1]
    )
    assert np.ptp(expected[np.isfinite(expected)]) > 0.1
    assert np.mean(abs(shares_shown(pixels[opaque], scale) - expected) < 2 / 256) > WARP_AGREEMENT


def test_the_median_and_every_realization_share_one_log_scale_in_g(service, shaking):
    scale = tilejson(service, shaking, "pga_median.tif")["scale"]
    assert (scale["units"], scale["logarithmic"]) == ("g", True)
    median = service.raster(shaking, "pga_median.tif")
    assert scale["min"] <= median.min() < median.max() <= scale["max"]
    for band in (1, 4):
        assert tilejson(service, shaking, "pga_realizations.tif", band)["scale"] == scale


@pytest.mark.parametrize("kind", GRIDS)
def test_the_peak_lies_on_its_station(service, kind):
    request = peak_request(kind)
    job, station = service.run(request), request["stations"][0]
    lon, lat = station["lon"], station["lat"]
    described = tilejson(service, job, "mean.tif")
    west, south, east, north = described["bounds"]
    assert -180 <= west < lon < east <= 180 and south < lat < north

    tile, pixels = tile_at(service, described, lon, lat, 9)
    shares = np.zeros((256, 256))
    shares[pixels[..., 3] > 0] = shares_shown(pixels[pixels[..., 3] > 0], described["scale"])
    row, column = np.argwhere(shares == shares.max()).mean(axis=0) + 0.5
    box, (x, y) = MERCATOR.xy_bounds(tile), MERCATOR.xy(lon, lat)
    assert column == pytest.approx(256 * (x - box.left) / (box.right - box.left), abs=1)
    assert row == pytest.approx(256 * (box.top - y) / (box.top - box.bottom), abs=1)

    point = service.http.get(f"/v1/jobs/{job['id']}/point", params={"lon": lon, "lat": lat}).json()
    assert (point["lon"], point["lat"]) == pytest.approx((lon, lat), abs=1e-6)
    assert point["layers"][0]["value"] == pytest.approx(station["value"], rel=1e-3)


def test_a_point_gives_the_lognormal_of_its_cell(service, shaking):
    place = {"lon": -117.31, "lat": 35.78, "realization": 2}
    point = service.http.get(f"/v1/jobs/{shaking['id']}/point", params=place).json()

    def sampled(name):
        with rasterio.MemoryFile(service.output(shaking, name)) as memory, memory.open() as file:
            return next(file.sample([(place["lon"], place["lat"])]))

    assert [(row["name"], row["units"]) for row in point["layers"]] == [
        ("PGA", "g"),
        ("PGV", "cm/s"),
    ]
    for row, prefix in zip(point["layers"], ("pga", "pgv"), strict=True):
        median, se = sampled(f"{prefix}_median.tif")[0], sampled(f"{prefix}_se.tif")[0]
        assert (row["value"], row["se"]) == pytest.approx((median, se), rel=1e-5)
        assert row["interval_90"] == pytest.approx(lognorm(se, scale=median).interval(0.9), 1e-5)
        assert row["realization"] == pytest.approx(np.exp(sampled(f"{prefix}_realizations.tif")[2]))
    chances = [row["probability"] for row in point["layers"][0]["exceedance"]]
    assert chances == pytest.approx(sampled("pga_exceedance.tif"), abs=1e-5)


def test_the_figure_shows_the_measure_in_the_colours_of_its_tiles(service, shaking):
    images = [
        Image.open(io.BytesIO(service.http.get(f"/v1/jobs/{shaking['id']}/map.png{q}").content))
        for q in ("", "?measure=PGV")
    ]
    assert images[0].info["Title"] == r"M6.0  $\nosuch{$ <b>"
    assert images[0].tobytes() != images[1].tobytes()
    halves = np.array_split(np.array(images[1])[..., :3] @ [65536, 256, 1], 2, axis=1)
    for half, name in zip(halves, ("pgv_median.tif", "pgv_se.tif"), strict=True):
        colors = [
            int(color[1:], 16) for color in tilejson(service, shaking, name)["scale"]["colors"]
        ]
        assert np.isin(half, colors).mean() > 0.3


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("map.png?measure=MMI", 404, "It has PGA, PGV"),
        ("point?lon=10&lat=10", 404, "outside the map"),
        ("point?lon=nan&lat=35.5", 422, "lon"),
        ("point?lon=-117.5&lat=35.5&realization=4", 404, "4 realizations"),
        ("outputs/stations.geojson/tilejson.json", 404, "no such raster"),
        ("outputs/pgv_exceedance.tif/tilejson.json", 404, "no such raster"),
        ("outputs/pga_realizations.tif/tiles/0/0/0.png?band=5", 404, "last band"),
        ("outputs/pga_se.tif/tiles/0/0/0.png?band=0", 422, "band"),
        ("outputs/pga_se.tif/tiles/2/4/0.png", 404, "0 to 3"),
    ],
)
def test_what_is_not_there_is_a_problem_document(service, shaking, path, status, words):
    reply = service.http.get(f"/v1/jobs/{shaking['id']}/{path}")
    assert reply.status_code == status
    assert reply.headers["content-type"] == "application/problem+json"
    assert words in reply.json()["detail"]


def test_a_job_that_has_not_succeeded_has_no_map(service):
    job = service.post(slow_request(5000), headers={}).json()
    service.http.delete(f"/v1/jobs/{job['id']}")
    assert service.http.get(f"/v1/jobs/{job['id']}/map.png").status_code == 409


def test_tiles_asked_for_at_once_are_those_asked_for_in_turn(service):
    job = service.run(plain_request(realizations=40))
    paths = [
        f"{job['outputs']['realizations.tif']}/tiles/7/22/50.png?band={k + 1}" for k in range(40)
    ]
    with ThreadPoolExecutor(12) as pool:
        together = list(pool.map(lambda path: service.http.get(path).content, paths))
    assert len(set(together)) == len(paths)
    assert together[::7] == [service.http.get(path).content for path in paths[::7]]


class Counted(io.BytesIO):
    total = 0

    def read(self, size=-1):
        Counted.total += len(data := super().read(size))
        return data


def outputs_of(result):
    names = [path.name for path in result.folder.iterdir()]
    return Outputs(
        str(result.folder),
        result.report,
        names,
        lambda name: Counted((result.folder / name).read_bytes()),
    )


def test_one_realization_is_read_without_the_others(run):
    result = run(plain_request(cells=100, realizations=100))
    Counted.total = 0
    band = outputs_of(result).surface("realizations.tif", 70).overview()
    assert np.array_equal(band, result["realizations"][69])
    assert Counted.total < (result.folder / "realizations.tif").stat().st_size / 20


def test_a_large_map_is_read_in_blocks_and_thinned_only_from_afar(run, monkeypatch):
    monkeypatch.setattr(surfaces, "SMALL_CELLS", 900)
    request = plain_request(cells=90, realizations=0)
    request["covariance"]["range_km"] = 60.0
    result = run(request)
    surface, mean = outputs_of(result).surface("mean.tif"), result["mean"][0]
    near, everywhere = (
        np.indices(shape).reshape(2, -1).T + first
        for shape, first in [((20, 30), 41), ((90, 90), 0)]
    )
    assert np.array_equal(surface.at(near + 0.4), mean[41:61, 41:71].ravel())
    # Each block of 3 × 3 cells shows its middle one.
    assert np.array_equal(
        surface.at(everywhere), np.kron(mean[1::3, 1::3], np.ones((3, 3))).ravel()
    )


@pytest.mark.parametrize("kind", GRIDS)
def test_the_figure_draws_a_station_on_its_peak(run, kind):
    outputs = outputs_of(run(peak_request(kind)))
    _, (axes, _) = titled_panels(outputs, "")
    draw_map(axes, outputs.surface("mean.tif"))
    image, (x, y) = axes.images[0], axes.collections[0].get_offsets()[-1]
    (left, right, bottom, top), values = image.get_extent(), image.get_array()
    place = np.array([(top - y) / (top - bottom), (x - left) / (right - left)]) * values.shape - 0.5
    assert place == pytest.approx(np.unravel_index(values.argmax(), values.shape), abs=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"origin": {"lon": 179.9, "lat": -17.0, "magnitude": 5.0}},
        {"ground_motion": {"prior": {"model": "constant", "ln_median": -30, "tau": 0, "phi": 10}}},
        {
            "stations": [{"lon": 179.5, "lat": -17.0, "value": 1e15}],
            "covariance": {"range_km": 1e-6, "variance": 1e-30},
        },
    ],
    ids=["no stations", "a vast interval", "a flat map"],
)
def test_a_degenerate_map_still_has_a_figure(run, keys):
    grid = {"bounds": [179, -18, -179, -16], "shape": [5, 5]}
    outputs = outputs_of(run({"grid": grid, "realizations": 0} | keys))
    image = Image.open(io.BytesIO(side_by_side(outputs, outputs.layer(None))))
    assert np.mean(np.array(image) < 250) > 0.15


def quake(magnitude, description="", **keys):
    origin = {"lon": 141.7, "lat": 42.7, "magnitude": magnitude, "description": description}
    grid = {"bounds": [138, 40, 145, 45], "shape": [120, 120]}
    return {"origin": origin, "grid": grid, "realizations": 0} | keys


def test_small_and_great_earthquakes_share_their_scales_and_open_on_what_shook(run):
    small, great = (outputs_of(run(quake(magnitude))) for magnitude in (4.6, 8.0))
    for name in ("pga_median.tif", "pga_se.tif"):
        assert scale_of(small.surface(name)) == scale_of(great.surface(name))
    areas = []
    for outputs in (small, great):
        median = outputs.surface("pga_median.tif")
        west, south, east, north = tiles.describe(median, scale_of(median), "").focus
        values = median.overview()
        lon, lat = outputs.lon_lat(*np.nonzero(values > values.max() / 5)).T
        assert west < lon.min() < lon.max() < east and south < lat.min() < lat.max() < north
        areas.append((east - west) * (north - south) / 35)
    assert areas[0] < 0.25 and areas[0] < areas[1]


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("place", ["Ελλάδα Камчатка Nurdağı", "北海道 भुज بم", "𒀀𒁀"])
def test_a_title_in_any_script_is_drawn_or_gives_way_to_the_epicentre(run, place):
    outputs = outputs_of(
        run(quake(6.0, place, grid={"bounds": [141, 42, 142, 43], "shape": [5, 5]}))
    )
    figure = figure_of(outputs, outputs.layer(None))
    figure.savefig(io.BytesIO())
    own, plain = heading(outputs, outputs.layer(None)), "M6.0  Earthquake at 42.7°N, 141.7°E"
    assert figure.get_suptitle() in ([own] if "Nurdağı" in place else [own, plain])
    worst = outputs.report.summary.towns["PGA"][0].name
    assert worst in [text.get_text() for text in figure.axes[0].texts]
    assert any(f"Most shaken town: {worst}" in text.get_text() for text in figure.texts)


def test_the_base_map_runs_on_past_the_antimeridian(service):
    box = {"west": 176, "south": -23, "east": 190, "north": -12}
    found = service.http.get("/v1/base-map", params=box).json()
    towns = {town["name"]: town["lon"] for town in found["towns"]}
    assert (towns["Labasa"], towns["Apia"]) == pytest.approx((179.37, 188.23), abs=0.02)
    lon = np.vstack(found["shores"])[:, 0]
    assert 176 <= lon.min() < 178 and 188 < lon.max() <= 190
    assert service.http.get("/v1/base-map", params=box | {"east": -170}).status_code == 422


def test_sites_are_ranked_alike_from_a_summary_with_only_the_mean_and_se(run):
    result = run(quake(6.0), sites=b"id,lon,lat\n007,141,42\n=B,141.7,42.7\nC,142,43\n")
    layer, path = result.report.layers[0], result.folder / "sites_summary.csv"
    new = sites.ranking(outputs_of(result), layer, "", slice(9)).sites
    assert [(site.rank, site.id) for site in new] == [(1, "=B"), (2, "C"), (3, "007")]
    kept = ["id", "lon", "lat", "pga_mean", "pga_se"]
    pd.read_csv(path, dtype=str)[kept].to_csv(path, index=False)
    old = sites.ranking(replace(outputs_of(result), id="older"), layer, "", slice(9)).sites
    numbers = [[(s.site, s.median, *s.interval_90) for s in found] for found in (old, new)]
    assert np.allclose(*numbers, rtol=1e-5)


def test_the_figure_states_a_severe_notice(run):
    result = run(quake(6.0, grid={"bounds": [141, 42, 142, 43], "shape": [5, 5]}))
    report = result.report.model_copy(update={"notices": [severe("made_up", "It costs $5 or $6.")]})
    outputs = replace(outputs_of(result), report=report)
    texts = [text.get_text() for text in figure_of(outputs, outputs.layer(None)).texts]
    assert "This map may be wrong. It costs $5 or $6." in texts


def test_intensity_has_shakemaps_colours(run):
    request = quake(
        7.0, ground_motion={"imts": ["MMI"]}, grid={"bounds": [141, 42, 142, 43], "shape": [5, 5]}
    )
    outputs = outputs_of(run(request))
    scale = scale_of(outputs.surface("mmi_p95.tif"))
    shown = [list(bytes.fromhex(scale.colors[k][1:])) for k in scale.indices(np.arange(1.0, 11))]
    official = "ffffff bfccff a0e6ff 80ffff 7aff93 ffff00 ffc800 ff9100 ff0000 c80000"
    assert np.ravel(shown) == pytest.approx(list(bytes.fromhex(official)), abs=5)
    assert figure_of(outputs, outputs.layer(None)).axes[0].get_title("left") == "Median MMI"
