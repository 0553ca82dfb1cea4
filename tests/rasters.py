import numpy as np
import rasterio
from rasterio.transform import Affine


def geotiff(values, bounds, names=None):
    """A lon/lat GeoTIFF with these outermost cell centres."""
    bands = np.array(values, "float32", ndmin=3)
    (count, rows, columns), (west, south, east, north) = bands.shape, bounds
    width, height = (east - west) / (columns - 1), (north - south) / (rows - 1)
    transform = Affine(width, 0, west - width / 2, 0, -height, north + height / 2)
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", columns, rows, count, "EPSG:4326", transform, "float32") as file:
            file.write(bands)
            file.descriptions = names or [""] * count
        return memory.read()
