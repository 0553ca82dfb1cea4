"""Files come from GDAL's writers or are laid out here as GMT and xarray lay them out."""

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from rasterio.transform import Affine

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.raster_input import read_raster, read_window, sample_file
from cesim_core.geometry.crs import local_crs
from tests.rasters import classic, geotiff, netcdf4

WGS84 = "EPSG:4326"
LON, LAT = np.array([10.0, 11, 12, 13]), np.array([42.0, 41, 40])
VALUES = np.array([[200, 300, 400, 500], [210, np.nan, 410, 510], [220, 320, 420, 520]])
ESRI = (
    "ncols 2\nnrows 2\nxllcorner 19\nyllcorner 39\ncellsize 1\nNODATA_value -1\n300 -1\n620 380.5"
)
FORMATS = {
    "GeoTIFF": ("GTiff", {"tiled": True}),
    "NetCDF 3": ("netCDF", {"format": "NC"}),
    "NetCDF 4": ("netCDF", {"format": "NC4", "compress": "DEFLATE"}),
    "ESRI ASCII": ("AAIGrid", {}),
    "Surfer text": ("GSAG", {}),
    "Surfer 6": ("GSBG", {}),
    "Surfer 7": ("GS7BG", {}),
}


def converted(tiff, kind, folder):
    driver, options = FORMATS[kind]
    with rasterio.MemoryFile(tiff) as memory, memory.open() as source:
        rasterio.shutil.copy(source, folder / "vs30.grd", driver=driver, **options)
    return folder / "vs30.grd"


def at_nodes(data):
    return read_raster(data, "vs30", 1000).sample(LON, LAT[:, None], WGS84)[0]


@pytest.mark.parametrize("kind", FORMATS)
def test_each_format_gives_the_values_that_gdal_wrote(kind, tmp_path):
    values = np.nan_to_num(VALUES, nan=310)
    data = converted(geotiff(values, (10, 40, 13, 42)), kind, tmp_path).read_bytes()
    np.testing.assert_array_equal(at_nodes(data), values)


def test_a_gmt_grid_with_no_crs_is_in_degrees_and_says_so():
    data = netcdf4(LON, LAT, lambda file: file.create_dataset("z", data=VALUES, compression="gzip"))
    raster = read_raster(data, "vs30", 1000)
    np.testing.assert_array_equal(raster.sample(LON, LAT[:, None], WGS84)[0], VALUES)
    assert [notice.code for notice in raster.notices] == ["raster_crs_assumed"]


def test_packed_values_with_longitude_first_and_a_time_axis():
    packed = np.nan_to_num((VALUES - 100) / 10, nan=-1).astype("int16").T[None]
    scaling = {"scale_factor": 10.0, "add_offset": 100.0, "_FillValue": np.int16(-1)}
    data = classic(
        {"time": 1, "lon": 4, "lat": 3},
        lon=(["lon"], LON, {"units": "degrees_east"}),
        lat=(["lat"], LAT, {}),
        vs30=(["time", "lon", "lat"], packed, scaling),
    )
    np.testing.assert_array_equal(at_nodes(data), VALUES)
    assert read_raster(data, "vs30", 1000).notices == ()


@pytest.mark.parametrize("margin", [0, 0.5])
def test_the_old_gmt_layout_in_both_registrations(margin):
    data = classic(
        {"side": 2, "xysize": 12},
        x_range=(["side"], [10.0 - margin, 13 + margin], {}),
        y_range=(["side"], [40.0 - margin, 42 + margin], {}),
        dimension=(["side"], np.int32([4, 3]), {}),
        z=(["xysize"], VALUES.ravel(), {"node_offset": np.int32(2 * margin)}),
    )
    np.testing.assert_array_equal(at_nodes(data), VALUES)


def test_a_projected_netcdf_keeps_its_crs(tmp_path):
    with rasterio.MemoryFile() as memory:
        place = {"crs": "EPSG:32611", "transform": Affine(100, 0, 499_950, 0, -100, 50)}
        with memory.open("GTiff", 4, 3, 1, dtype="float64", **place) as file:
            file.write(VALUES[None])
        path = converted(memory.read(), "NetCDF 3", tmp_path)
    # The central meridian of zone 11 meets the equator at (500 000, 0).
    assert read_raster(path.read_bytes(), "vs30", 99).sample(-117, 0, WGS84) == pytest.approx(200)
    assert sample_file(path, -117, 0, "vs30") == pytest.approx(200)
    window = read_window(path, (-117.1, -0.1, -116.9, 0.1), "vs30", 99)
    np.testing.assert_array_equal(window.values[0], VALUES)


@pytest.mark.parametrize(
    "data",
    [
        ESRI.encode(),
        ESRI.upper().replace("\n", "\r\n").encode("utf-16"),
        ESRI.replace(".", ",").encode("utf-8-sig"),
        ESRI.replace("corner 19", "center 19.5").replace("corner 39", "center 39.5").encode(),
        ESRI.replace("cellsize 1", "dx 1\ndy 1").encode(),
    ],
)
def test_esri_ascii_as_it_is_saved(data):
    found = read_raster(data, "vs30", 99).sample([19.5, 20.5], [[40.5], [39.5]], WGS84)
    np.testing.assert_array_equal(found[0], [[300, np.nan], [620, 380.5]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ESRI.replace("620", "n/a"), "'n/a' where a number belongs"),
        (ESRI[:-6], "3 values for 2 × 2 cells"),
        (ESRI.replace("cellsize 1\n", ""), "lacks 'cellsize'"),
        (ESRI.replace(" 39", " 4300000"), "not longitude and latitude"),
    ],
)
def test_a_bad_text_grid_is_refused_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read_raster(text.encode(), "vs30", 99)


@pytest.mark.parametrize("fill", [np.int8(-1), np.int16(255)])
def test_unsigned_bytes_are_not_read_as_negative(fill):
    packed = np.nan_to_num(VALUES / 2.5, nan=255).astype("uint8").view("int8")
    about = {"_Unsigned": "true", "scale_factor": 2.5, "_FillValue": fill}
    axes = {"x": (["x"], LON, {}), "y": (["y"], LAT, {})}
    data = classic({"x": 4, "y": 3}, z=(["y", "x"], packed, about), **axes)
    assert packed.min() < -1
    np.testing.assert_array_equal(at_nodes(data), VALUES)


def test_known_kinds_of_netcdf_and_hdf5_that_are_not_read_are_refused_by_name():
    with pytest.raises(InputError, match=r"CDF-5.*nccopy"):
        at_nodes(b"CDF\x05" + bytes(60))
    groups = netcdf4(LON, LAT, lambda file: [*map(file.create_group, ("arrays", "dictionaries"))])
    with pytest.raises(InputError, match=r"shake_result\.hdf.*grid\.xml"):
        at_nodes(groups)


def test_uneven_coordinates_are_refused():
    axes = {"x": (["x"], [10.0, 11, 12, 15], {}), "y": (["y"], LAT, {})}
    with pytest.raises(InputError, match="not evenly spaced"):
        at_nodes(classic({"x": 4, "y": 3}, z=(["y", "x"], VALUES, {}), **axes))


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_netcdf4_never_reads_another_file(way, tmp_path):
    with h5py.File(other := tmp_path / "other.h5", "w") as file:
        file["z"] = VALUES

    def add_z(file):
        if way == "link":
            file["z"] = h5py.ExternalLink(other, "z")
        elif way == "storage":
            file.create_dataset("z", (3, 4), "f8", external=[(other, 0, 96)])
        else:
            layout = h5py.VirtualLayout((3, 4), "f8")
            layout[:] = h5py.VirtualSource(other, "z", (3, 4))
            file.create_virtual_dataset("z", layout)

    with pytest.raises(InputError, match="refers to another file"):
        at_nodes(netcdf4(LON, LAT, add_z))


def test_a_small_netcdf4_of_very_many_cells_is_not_inflated():
    data = netcdf4(
        LON, LAT, lambda file: file.create_dataset("z", (10**5, 10**5), "f4", chunks=(99, 99))
    )
    with pytest.raises(TooLargeError):
        at_nodes(data)


def smooth(lon, lat):
    return 500 + 100 * np.sin(np.radians(lon)) + lat


@pytest.fixture(params=[("GeoTIFF", -179.75), ("NetCDF 3", -180), ("NetCDF 4", -180)])
def world(request, tmp_path):
    """Cells that tile the globe, or nodes on both edges as GMT has them."""
    kind, west = request.param
    lon, lat = np.arange(west, -west + 0.1, 0.5), np.arange(84, -56.1, -0.5)[:, None]
    return converted(geotiff(smooth(lon, lat), (west, -56, -west, 84)), kind, tmp_path)


@pytest.mark.parametrize(("west", "east"), [(18, 24), (176, -178), (176, 182), (-184, -178)])
@pytest.mark.parametrize("max_cells", [400, 50])
def test_a_window_covers_its_bounds_and_little_more(world, west, east, max_cells):
    window = read_window(world, (west, -20, east, -15), "vs30", max_cells)
    lon, lat = np.linspace(west, west + 6, 25), np.linspace(-20, -15, 7)[:, None]
    np.testing.assert_allclose(window.sample(lon, lat, WGS84)[0], smooth(lon, lat), atol=0.02)
    assert window.values.size <= max_cells


def test_scattered_points_are_sampled_all_over_the_globe(world):
    lon, lat = np.random.default_rng(1).uniform((-180, -56), (360, 84), (200, 2)).T
    lon[:2] = 179.99, -179.99
    np.testing.assert_allclose(sample_file(world, lon, lat, "vs30")[0], smooth(lon, lat), atol=2e-3)
    assert np.isnan(sample_file(world, [0, np.nan], [-80, 0], "vs30")).all()
    assert read_window(world, (0, -80, 5, -75), "vs30", 1000) is None


def test_a_missing_file_is_named_by_its_setting(tmp_path):
    with pytest.raises(InputError, match="CESIM_VS30 file cannot be read: No such file"):
        sample_file(tmp_path / "none.grd", 0, 0, "CESIM_VS30")


def test_a_projected_grid_with_no_crs_shares_that_of_the_map():
    text = ESRI.replace(" 19", " 499999.5").replace(" 39", " -1.5")
    raster = read_raster(text.encode(), "vs30", 99, "EPSG:32611")
    assert raster.sample(-117, 0, WGS84) == pytest.approx(300)
    assert raster.notices[0].level == "warning"


def test_a_grid_with_no_crs_lies_on_a_local_plane_however_small_it_is():
    plane = local_crs("m")
    assert read_raster(ESRI.encode(), "covariates", 99, plane).sample(19.5, 40.5, plane) == [300]
