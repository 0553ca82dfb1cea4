"""Seismology on top of the method: measures, ruptures, priors and correlation models."""
