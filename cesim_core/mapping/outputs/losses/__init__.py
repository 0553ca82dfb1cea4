"""Losses and damage, tallied from the stream of realizations."""
