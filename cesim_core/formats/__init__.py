"""Files in and out: stations, sites, ShakeMap products, GeoTIFF and loss-model exports."""
