"""How a shaking job treats its stations: as they are given, or as possibly broken or biased."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from cesim_core.formats.stations import StationTable
from cesim_core.formats.stations.result import AS_GIVEN
from cesim_core.model.problem import Prior
from cesim_core.notices import Notice, severe, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.readings import Readings
from cesim_core.priors.set_aside import broken_stations
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.rupture import Rupture

# Felt reports pass through a conversion made in California, and only those who felt it report. So
# they have a bias of their own, in ln units, which changes with the expected shaking.
FELT_BIAS, FELT_SLOPE = 0.8, 0.3
FELT_SIGMA = 0.7  # Their least error in ln units, whatever the file says.
# The shaking of intensity VI, about which the bias turns: in g, and in cm/s.
_FELT_PIVOT = {"g": 0.1, "cm/s": 10.0}
FEW_INSTRUMENTS, VERY_FEW_INSTRUMENTS = 30, 10


class StationsAsGiven:
    """Every reading is right, to within the error that it states."""

    def observed(
        self, prior: Prior, error: Floats, table: StationTable, motion: GroundMotion
    ) -> tuple[Prior, Floats]:
        """Return the prior in each station's own horizontal component, and its error variance."""
        component, measures = motion.component, motion.measures
        if not component:
            return prior, error
        shifts = {
            own: [ln_ratio(m, cast(Component, own)) - ln_ratio(m, component) for m in measures]
            for own in set(table.components) - {AS_GIVEN}
        }
        rows = [shifts.get(own, [0.0] * len(measures)) for own in table.components]
        return replace(prior, mean=prior.mean + np.reshape(rows, (-1, len(measures))).T), error

    def broken(
        self, readings: Readings, trusted: Bools, rupture: Rupture | None, prior_decays: bool
    ) -> dict[int, str]:
        return {}

    def notices(self, table: StationTable, motion: GroundMotion) -> Iterator[Notice]:
        instruments, left_out = len(table.ids), table.felt_left_out
        if instruments < min(FEW_INSTRUMENTS, left_out):
            level = severe if instruments < VERY_FEW_INSTRUMENTS <= left_out else warning
            noun = "instrument" if instruments == 1 else "instruments"
            yield level(
                "felt_reports_left_out",
                f"The map rests on {instruments:,} {noun}, and leaves out {left_out:,} felt "
                "reports. They are noisier, but near the fault they may be all that there is. Set "
                "station_file.felt_reports to use them.",
            )


class ScreenedStations(StationsAsGiven):
    """Broken readings are set aside, and felt reports have a bias of their own."""

    def observed(
        self, prior: Prior, error: Floats, table: StationTable, motion: GroundMotion
    ) -> tuple[Prior, Floats]:
        prior, error = super().observed(prior, error, table, motion)
        if not table.felt.any():
            return prior, error
        strength = prior.mean - np.log([[_FELT_PIVOT[m.units]] for m in motion.measures])
        felt_terms = {
            "felt bias": FELT_BIAS * table.felt[None],
            "felt slope": FELT_SLOPE * table.felt * strength,
        }
        error = np.where(table.felt, np.maximum(error, FELT_SIGMA**2), error)
        return replace(prior, corrections=prior.corrections | felt_terms), error

    def broken(
        self, readings: Readings, trusted: Bools, rupture: Rupture | None, prior_decays: bool
    ) -> dict[int, str]:
        return broken_stations(readings, trusted, rupture, prior_decays)

    def notices(self, table: StationTable, motion: GroundMotion) -> Iterator[Notice]:
        yield from super().notices(table, motion)
        named = [] if motion.trusted_stations == "all" else motion.trusted_stations
        if unknown := sorted(set(named) - set(table.ids)):
            text = f"No usable station has the trusted ids {', '.join(map(repr, unknown[:10]))}."
            yield warning("trusted_station_unknown", text)
