"""Earthquakes and their versions, the USGS watcher, and webhooks."""
