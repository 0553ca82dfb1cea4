"""From scattered synthetic readings to a map, its uncertainty and the area above a threshold.

python examples/exceedance.py [picture.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtr

from cesim_core import Exponential, Grid, Stations, condition, fit

THRESHOLD = 1.0

# A synthetic truth on 1 km cells, read with error at 300 of them.
grid, rng = Grid.cartesian((150, 200)), np.random.default_rng(1)
prior = condition(Stations(np.empty((0, 2)), []), grid, Exponential(25.0), trend="none")
truth = next(prior.realizations(1, seed=1))[0]
rows, columns = np.unravel_index(rng.choice(grid.size, 300, replace=False), grid.shape)
readings = truth[rows, columns] + rng.normal(0, 0.2, 300)
stations = Stations(np.column_stack([columns, rows]), readings)

model = fit(stations, grid)
field = condition(stations, grid, model.covariance, nugget=model.nugget)
print(f"Fitted range: {model.covariance.range_km:.1f} km", *model.warnings, sep="\n")
print(f"Leave-one-out coverage of the 90% intervals: {field.cross_validate().coverage_90:.0%}")

# The mean is too smooth to give the area. That takes an ensemble, read one batch at a time.
areas = [np.sum(batch > THRESHOLD, axis=(1, 2)) for batch in field.realizations(400, seed=2)]
low, high = np.quantile(np.concatenate(areas), [0.05, 0.95])
print(f"Area above {THRESHOLD:g}, 90% interval: {low:.0f} to {high:.0f} km²")
print(f"In the truth: {np.sum(truth > THRESHOLD)} km²")
print(f"In the mean map: {np.sum(field.mean > THRESHOLD)} km²")

values = {"cmap": "RdBu_r", "vmin": -3, "vmax": 3}
panels = {
    "Mean": (field.mean, values),
    "Standard error": (field.se, {}),
    "One realization": (next(field.realizations(1, seed=2))[0], values),
    f"Probability above {THRESHOLD:g}": (ndtr((field.mean - THRESHOLD) / field.se), {}),
}
figure = Figure((8, 5.4), layout="constrained")
figure.suptitle("Synthetic data; axes in km")
for axes, (title, (raster, style)) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
    figure.colorbar(axes.imshow(raster, origin="lower", **style))
    axes.set_title(title)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "exceedance.png", dpi=75)
