"""How a shaking job treats its stations: as they are given, or as possibly broken or biased."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from cesim_core.formats.stations import StationTable
from cesim_core.formats.stations.result import AS_GIVEN
from cesim_core.formats.stations.sensors import ACCELEROMETER, SEISMOMETER
from cesim_core.model.problem import Prior
from cesim_core.notices import Notice, severe, warning
from cesim_core.numerics.arrays import Bools, Floats
from cesim_core.priors.readings import Readings
from cesim_core.priors.set_aside import broken_stations
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.components import Component, ln_ratio
from cesim_core.shaking.rupture import Rupture

# Felt reports pass through a conversion made elsewhere, and only those who felt it report. So they
# have a bias of their own, in ln units, which changes with the expected shaking.
FELT_BIAS, FELT_SLOPE = 0.8, 0.3
FEW_INSTRUMENTS_FOR_BIAS = 2  # With this many instruments, the bias has half its variance.
FELT_SIGMA = 0.7  # Their least error in ln units, whatever the file says.
# Seismometers stand in vaults on rock, and read this much under accelerometers, in ln units. The
# second figure is how much that differs between networks.
SEISMOMETER_OFFSET, SEISMOMETER_SD = -0.2, 0.2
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

    def terms_on_map(self, table: StationTable, motion: GroundMotion) -> dict[str, float]:
        """Return the value on the map of those terms of `observed` that are not 0 there."""
        return {}

    def notices(self, table: StationTable, motion: GroundMotion) -> Iterator[Notice]:
        yield from _felt_left_out(table)
        for name, values in table.values.items():
            if count := np.sum(table.felt & (table.sigmas[name] == 0) & ~np.isnan(values)):
                yield warning(
                    "felt_without_sigma",
                    f"{count:,} of the felt reports give no sigma for {name}, so they count as "
                    "much as instruments.",
                )


class ScreenedStations(StationsAsGiven):
    """Broken readings are set aside. Felt reports and seismometers have biases of their own."""

    def observed(
        self, prior: Prior, error: Floats, table: StationTable, motion: GroundMotion
    ) -> tuple[Prior, Floats]:
        prior, error = super().observed(prior, error, table, motion)
        error = np.where(table.felt, np.maximum(error, FELT_SIGMA**2), error)
        prior = _with_felt_bias(_with_sensor_kinds(prior, table), table, motion)
        at_instruments = {
            name: sd * ~table.felt[None] for name, sd in self.terms_on_map(table, motion).items()
        }
        return replace(prior, corrections=prior.corrections | at_instruments), error

    def terms_on_map(self, table: StationTable, motion: GroundMotion) -> dict[str, float]:
        """Return the rest of the felt reports' bias, as an error of the amplitudes that they give.

        A map of intensity alone does not have it, since intensity is what the reports observe.
        """
        if not table.felt.any() or motion.imts == ["MMI"]:
            return {}
        return {"amplitude of felt": FELT_BIAS * math.sqrt(1 - _share_told_apart(table))}

    def broken(
        self, readings: Readings, trusted: Bools, rupture: Rupture | None, prior_decays: bool
    ) -> dict[int, str]:
        return broken_stations(readings, trusted, rupture, prior_decays)

    def notices(self, table: StationTable, motion: GroundMotion) -> Iterator[Notice]:
        yield from _felt_left_out(table)
        named = [] if motion.trusted_stations == "all" else motion.trusted_stations
        if unknown := sorted(set(named) - set(table.ids)):
            text = f"No usable station has the trusted ids {', '.join(map(repr, unknown[:10]))}."
            yield warning("trusted_station_unknown", text)


def _with_sensor_kinds(prior: Prior, table: StationTable) -> Prior:
    """Return the prior with seismometers below accelerometers, where no Vs30 tells them apart.

    The offset is about the network's mean, on whose ground the map stands.
    """
    kinds = np.where(np.isnan(table.vs30), np.array(table.sensors, str), "")
    seismometer, known = kinds == SEISMOMETER, np.isin(kinds, (SEISMOMETER, ACCELEROMETER))
    if seismometer.sum() in (0, known.sum()):
        return prior
    contrast = (known * (seismometer - seismometer[known].mean()))[None]
    corrections = prior.corrections | {"seismometers": SEISMOMETER_SD * contrast}
    return replace(prior, mean=prior.mean + SEISMOMETER_OFFSET * contrast, corrections=corrections)


def _with_felt_bias(prior: Prior, table: StationTable, motion: GroundMotion) -> Prior:
    """Return the prior with the felt reports' bias, which only instruments can tell from the map.

    So the bias grows with their number, and with no instrument the reports set the map's level.
    """
    if not (table.felt.any() and (share := _share_told_apart(table))):
        return prior
    felt = table.felt * math.sqrt(share)
    strength = prior.mean - np.log([[_FELT_PIVOT[m.units]] for m in motion.measures])
    terms = {"felt bias": FELT_BIAS * felt[None], "felt slope": FELT_SLOPE * felt * strength}
    return replace(prior, corrections=prior.corrections | terms)


def _share_told_apart(table: StationTable) -> float:
    """Return the share of the bias's variance that is put down to the reports, not the map."""
    instruments = int(np.sum(~table.felt))
    return instruments / (instruments + FEW_INSTRUMENTS_FOR_BIAS)


def _felt_left_out(table: StationTable) -> Iterator[Notice]:
    instruments, left_out = len(table.ids), table.felt_left_out
    if instruments < min(FEW_INSTRUMENTS, left_out):
        level = severe if instruments < VERY_FEW_INSTRUMENTS <= left_out else warning
        noun = "instrument" if instruments == 1 else "instruments"
        yield level(
            "felt_reports_left_out",
            f"The map rests on {instruments:,} {noun}, and leaves out {left_out:,} felt reports. "
            "They are noisier, but near the fault they may be all that there is. Set "
            "station_file.felt_reports to use them.",
        )
