"""What a region's earlier earthquakes teach the default model. docs/calibration.md has the method.

`archive` holds their residuals, `fit` learns from those, `file` stores the result, and `applied`
adds it to the prior of a new earthquake.
"""
