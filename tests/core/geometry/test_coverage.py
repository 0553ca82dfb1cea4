import numpy as np
import pytest
import shapely
from pyproj import Geod

from cesim_core import Grid
from cesim_core.geometry.areas import cell_areas_km2
from cesim_core.geometry.coverage import coverage


def test_the_shares_are_those_of_intersecting_each_cell():
    rng = np.random.default_rng(0)
    blobs = [shapely.multipoints(rng.uniform(-4, 14, (6, 2))).convex_hull for _ in range(20)]
    polygons = [
        *blobs,
        shapely.Point(4.3, 3.6).buffer(3).difference(shapely.Point(4, 4).buffer(1.2)),
        shapely.box(2, 1, 5, 4),
        shapely.box(-50, -50, 50, 50),
        shapely.box(3.2, 3.2, 3.201, 3.201),
        shapely.box(20, 2, 30, 5),
        shapely.box(-9, 2, -1, 5),
    ]
    found = coverage(np.array(polygons), np.arange(len(polygons)), (7, 9))
    shares = np.zeros((len(polygons), 63))
    np.add.at(shares, (found.owners, found.cells), found.shares)
    row, column = np.indices((7, 9)).reshape(2, -1)
    cells = shapely.box(column, row, column + 1, row + 1)
    expected = shapely.area(shapely.intersection(np.array(polygons)[:, None], cells))
    np.testing.assert_allclose(shares, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("crs", "bounds"), [("EPSG:4326", [10, 60, 12, 62]), ("EPSG:3857", [1e6, 8.4e6, 1.2e6, 8.8e6])]
)
def test_a_cell_has_its_area_on_the_ellipsoid(crs, bounds):
    from pyproj import Transformer

    grid = Grid.from_bounds(bounds, shape=(21, 21), crs=crs)
    areas = np.broadcast_to(cell_areas_km2(grid), grid.shape)
    for row in (0, 20):
        x, y = grid.coordinates([row + np.array([-1, -1, 1, 1]) / 2, np.array([-1, 1, 1, -1]) / 2])
        lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y)
        true = abs(Geod(ellps="WGS84").polygon_area_perimeter(lon, lat)[0]) / 1e6
        assert areas[row, 0] == pytest.approx(true, rel=5e-3 if crs == "EPSG:3857" else 1e-5)
