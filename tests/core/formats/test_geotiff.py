import numpy as np
import pytest
import rasterio

from cesim_core import Grid
from cesim_core.formats.geotiff import Legend, band_writer, write_cog


@pytest.mark.parametrize("nodata", [None, np.nan])
@pytest.mark.parametrize("shape", [(2, 2), (31, 45), (701, 500), (3, 300_000)])
def test_gdal_reads_back_the_bands_whatever_their_strips(tmp_path, shape, nodata):
    grid = Grid.from_bounds((0, 0, 3e5, 1e5), shape=shape, crs="EPSG:32611")
    batch = np.random.default_rng(0).normal(size=(3, 2, *shape)).astype(np.float32)
    batch[1, 0, -1, -1] = np.nan
    legend = Legend(["a", "b", "c"], "g", {"seed": "1"}, nodata)
    with band_writer(tmp_path / "bands.tif", grid, legend) as writer:
        writer.write(batch[:2, 0])
        writer.write(batch[2:, 0].astype(float))
    with rasterio.open(tmp_path / "bands.tif") as file:
        np.testing.assert_array_equal(file.read(), batch[:, 0])
        np.testing.assert_equal(file.nodata, nodata)
        assert (file.descriptions, file.units) == (("a", "b", "c"), ("g",) * 3)
        assert (file.tags()["seed"], file.crs) == ("1", "EPSG:32611")
    assert (tmp_path / "bands.tif").stat().st_size < 1.01 * batch[:, 0].nbytes + 2000


@pytest.mark.parametrize(("shape", "tile"), [((2, 2), 128), ((248, 325), 336), ((600, 90), 512)])
def test_a_cog_has_its_bands_and_legend_in_tiles_that_fit_it(tmp_path, shape, tile):
    grid = Grid.from_bounds((0, 0, 3e5, 1e5), shape=shape, crs="EPSG:32611")
    bands = np.random.default_rng(0).normal(size=(2, *shape)).astype(np.float32)
    write_cog(tmp_path / "map.tif", grid, bands, Legend(["a", "b"], "g", {"seed": "1"}, np.nan))
    with rasterio.open(tmp_path / "map.tif") as file:
        np.testing.assert_array_equal(file.read(), bands)
        assert (file.descriptions, file.units, file.tags()["seed"]) == (("a", "b"), ("g", "g"), "1")
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and np.isnan(file.nodata)
        assert file.block_shapes[0] == (tile, tile)


def test_a_cog_that_cannot_be_written_is_an_error_of_the_system(tmp_path):
    grid = Grid.from_bounds((0, 0, 1, 1), shape=(2, 2))
    with pytest.raises(OSError, match=r"map\.tif could not be written"):
        write_cog(tmp_path / "gone/map.tif", grid, [np.ones((2, 2))], Legend(["a"], "g", {}))
