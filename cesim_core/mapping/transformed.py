"""A plain job's `transform`: its stations' values as scores, and when to suggest one."""

import math
from dataclasses import replace

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.stations import StationTable
from cesim_core.formats.table.columns import listed
from cesim_core.mapping.request import Options
from cesim_core.model.transforms import LOG, NormalScores, Transform
from cesim_core.notices import Notices, info
from cesim_core.numerics.arrays import Floats

LEAST_RANKED = 10  # Fewer values give no distribution to speak of.
# No logarithm or normal score varies this much, so such a variance is in the values' own units.
MAX_VARIANCE = 50.0
# Values are plainly skewed beyond this skewness, and beyond this many of its standard errors.
SKEWED, SKEWED_ERRORS = 1.0, 3.5
_SCALES = {"log": "logarithms", "normal_score": "normal scores"}


def choose_transform(options: Options, table: StationTable) -> tuple[Transform | None, Notices]:
    """Return the transform of a plain job's values, if it asks for one."""
    if options.ground_motion:
        if options.transform:
            raise InputError(
                "Shaking is always mapped by its logarithm. Leave it out.", "transform"
            )
        return None, ()
    if (values := table.values.get("value")) is None or not len(values):
        return None, ()
    if not options.transform:
        return None, _suggestion(values)
    scale = _SCALES[options.transform]
    if sum(s.variance + s.microscale for s in options.structures) > MAX_VARIANCE:
        raise InputError(
            f"With a transform, the covariance is that of the values' {scale}, and this variance "
            "is far too large for them. Correct it, or leave it out to have it fitted.",
            "covariance",
        )
    text = (
        f"The model is of the values' {scale}, and so are its covariance, trend, variogram and "
        "leave-one-out errors. Maps, sites, zones and realizations are in the values' own units."
    )
    if table.sigmas["value"].any():
        text += " Each station's sigma is taken to be in those units too."
    transform = _log(table) if options.transform == "log" else _normal_scores(values)
    return transform, (info("values_transformed", text),)


def with_transformed_errors(table: StationTable, transform: Transform | None) -> StationTable:
    """Return the stations with their errors on the scale of the model, as those of shaking are."""
    if not transform:
        return table
    sigma = transform.error_sd(table.values["value"], table.sigmas["value"])
    return replace(table, sigmas={"value": sigma})


def _log(table: StationTable) -> Transform:
    if len(rows := np.flatnonzero(table.values["value"] <= 0)):
        raise InputError(
            f'The transform "log" takes values above 0, but {len(rows):,} of the stations have 0 '
            f'or less: {listed(table.ids[row] for row in rows)}. Use "normal_score", which '
            "takes zeros, or replace them, such as by half the detection limit.",
            "transform",
        )
    return LOG


def _normal_scores(values: Floats) -> Transform:
    if len(values) < LEAST_RANKED or np.ptp(values) == 0:
        raise InputError(
            f"Normal scores take {LEAST_RANKED} stations or more, whose values are not all equal. "
            'Use "log", or no transform.',
            "transform",
        )
    return NormalScores.of(values)


def _suggestion(values: Floats) -> Notices:
    if len(values) < LEAST_RANKED or np.ptp(values) == 0:
        return ()
    skewness = float(np.mean(((values - values.mean()) / values.std()) ** 3))
    if not abs(skewness) > max(SKEWED, SKEWED_ERRORS * math.sqrt(6 / len(values))):
        return ()
    name = "log" if skewness > 0 and values.min() > 0 else "normal_score"
    text = (
        f"The values are skewed (skewness {skewness:.1f}), but the map is Gaussian, so its "
        f'intervals and probabilities may be off. Try "transform": "{name}".'
    )
    return (info("values_skewed", text),)
