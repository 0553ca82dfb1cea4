"""What `calibrate` gives: the calibration's file, and a report for the network's operator."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cesim_core.formats.loss_exports.tables import as_text, write_csv
from cesim_core.mapping.calibrating.held_out import HeldOut
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.calibration.file import Calibration, write_calibration
from cesim_core.priors.calibration.local import is_broken
from cesim_core.priors.calibration.scaling import REGRESSORS

# A station is high or low if it is off by this ln factor, and by three standard errors.
NOTABLE, NOTABLE_RECORDS = np.log(2.5), 3
ERRATIC = 2.0  # Its records scatter this many times more than the others'.
_SHOWN = 10


@dataclass(frozen=True, repr=False)
class CalibrationResult:
    _calibration: Calibration
    _scores: dict[str, HeldOut]
    skipped: dict[str, str]  # Why each earthquake was left out, by its name.

    @property
    def gains(self) -> dict[str, float]:
        """By measure, the share by which the CRPS of held-out earthquakes' first maps fell."""
        return self._calibration.gains

    def to_bytes(self) -> bytes:
        return write_calibration(self._calibration)

    def stations(self) -> Any:
        """Return a DataFrame with each station's term for each measure, in ln units.

        `term` is what the station reads above the calibrated scaling, and `own` the part of that
        which its neighbours do not share.
        """
        import pandas as pd

        sensors, frames = self._calibration.archive.sensors, []
        for measure, solution in self._calibration.solutions.items():
            term = solution.own + self._site_field(measure)
            se, is_sure = np.sqrt(solution.variance), solution.records >= NOTABLE_RECORDS
            is_off = is_sure & (np.abs(term) > np.maximum(NOTABLE, 3 * se))
            verdicts = {
                "before a change of gain": ~sensors.is_current,
                "dead": is_broken(solution) & (solution.own < 0),
                "broken": is_broken(solution),
                "erratic": is_sure & (solution.scatter > ERRATIC * solution.record_sd),
                "high": is_off & (term > 0),
                "low": is_off,
            }
            columns = {
                "id": sensors.id,
                "lon": sensors.lon,
                "lat": sensors.lat,
                "measure": measure,
                "records": solution.records.astype(int),
                "term": term,
                "se": se,
                "own": solution.own,
                "scatter": solution.scatter,
                "verdict": np.select(list(verdicts.values()), list(verdicts), "usual"),
            }
            frames.append(pd.DataFrame(columns)[solution.records > 0])
        return pd.concat(frames, ignore_index=True)

    def corrections(self) -> Any:
        """Return a DataFrame with each regressor's coefficient and each standard deviation."""
        import pandas as pd

        rows: list[tuple[str, str, float, float]] = []
        for measure, one in self._calibration.solutions.items():
            errors = np.sqrt(np.diag(one.beta_covariance))
            rows += [(measure, *row) for row in zip(REGRESSORS, one.beta, errors, strict=True)]
            spreads = {
                "the field over sources": np.hypot.reduce([field.sd for field in one.source]),
                "the field over sites": np.hypot.reduce([field.sd for field in one.site]),
                "stations' own terms": one.own_sd,
                "event terms": one.event_sd,
                "records": one.record_sd,
            }
            rows += [(measure, f"sd of {name}", sd, np.nan) for name, sd in spreads.items()]
        return pd.DataFrame(rows, columns=["measure", "name", "value", "se"])

    def write(self, path: str | os.PathLike[str], *, report: bool = True) -> list[Path]:
        """Save the calibration, and its report's tables and figure. Return their paths."""
        from cesim_core.mapping.calibrating.figure import calibration_figure

        path = Path(path)
        unfinished = path.with_name(f".{path.name}.unfinished")
        unfinished.write_bytes(self.to_bytes())
        unfinished.replace(path)  # A service that is reading the file never sees half of it.
        if not report:
            return [path]
        endings = ("stations.csv", "corrections.csv", "report.png", "report.txt")
        stations, corrections, figure, text = (path.with_name(f"{path.stem}-{e}") for e in endings)
        table = self.stations().round(4)
        write_csv(stations, dict(table) | {"id": as_text(table["id"].tolist())})
        write_csv(corrections, dict(self.corrections().round(4)))
        calibration_figure(self._calibration, table, self._scores).savefig(figure)
        lines = [repr(self), *(f"Skipped {name}: {why}" for name, why in self._skips[_SHOWN:])]
        text.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return [path, stations, corrections, figure, text]

    def __repr__(self) -> str:
        archive, stations = self._calibration.archive, self.stations()
        lines = [
            f"Learned from {len(archive.event):,} records of {len(archive.origins.name):,} "
            f"earthquakes at {archive.sensors.is_current.sum():,} stations.",
            *map(self._about_gain, self._calibration.solutions),
        ]
        first = stations[stations["measure"] == stations["measure"].iloc[0]]
        for verdict, rows in first[first["verdict"] != "usual"].groupby("verdict"):
            worst = rows.loc[rows["term"].abs().sort_values(ascending=False).index[:5], "id"]
            lines.append(f"Stations, {verdict}: {len(rows):,}, such as {', '.join(worst)}.")
        if self.skipped:
            lines.append(f"Earthquakes skipped: {len(self.skipped):,}.")
        return "\n".join(
            [*lines, *(f"Skipped {name}: {why}" for name, why in self._skips[:_SHOWN])]
        )

    @property
    def _skips(self) -> list[tuple[str, str]]:
        return list(self.skipped.items())

    def _about_gain(self, measure: str) -> str:
        if not (score := self._scores.get(measure)):
            return f"{measure}: the earthquakes are too few to hold some out, so no gain is known."
        outcome = f"a gain of {score.gain:.0%}" if score.gain >= 0.005 else "NO GAIN"
        return (
            f"{measure}: {outcome} on the {score.earthquakes:,} latest earthquakes, held out. The "
            f"first map's CRPS goes from {score.default:.3f} to {score.calibrated:.3f}, and its "
            f"90% intervals hold {score.coverage_90:.0%}."
        )

    def _site_field(self, measure: str) -> Floats:
        calibration = self._calibration
        sensors, fields = calibration.archive.sensors, calibration.solutions[measure].site
        pairs = zip(calibration.lattices.site, fields, strict=True)
        return np.asarray(
            sum(one.basis(sensors.lon, sensors.lat) @ field.mean for one, field in pairs)
        )
