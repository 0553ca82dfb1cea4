"""Views of a finished job: map tiles, values at a point and at its sites, and a base map."""
