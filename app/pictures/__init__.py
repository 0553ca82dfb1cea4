"""A finished job's rasters as map tiles, as values at a point, and as a figure."""
