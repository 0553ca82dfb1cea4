"""OpenQuake's vulnerability and fragility models, and the mapping from taxonomies to curves."""
