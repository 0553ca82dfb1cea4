"""`calibrate`: learning a region and its stations from an archive of earthquakes."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from cesim_core.errors import InputError
from cesim_core.mapping.calibrating.held_out import HeldOut, held_out
from cesim_core.mapping.calibrating.records import archive_of, in_order_once, records_of
from cesim_core.mapping.calibrating.report import CalibrationResult
from cesim_core.mapping.calibrating.sources import FIELD, Earthquake, earthquakes_in
from cesim_core.numerics.arrays import Floats
from cesim_core.priors.calibration.archive import Archive
from cesim_core.priors.calibration.file import Calibration
from cesim_core.priors.calibration.fit import Lattices, Solution, fit
from cesim_core.shaking.measures import Measure

MEASURES = ("PGA", "PGV", "SA(0.3)", "SA(1.0)", "SA(3.0)")
READING_SHARE = 0.7  # Of the time, for the progress.
Progress = Callable[[float], None]


def calibrate(
    archive: str | os.PathLike[str],
    *,
    measures: Sequence[str] = MEASURES,
    processes: int = 1,
    progress: Progress | None = None,
) -> CalibrationResult:
    """Learn corrections to the default model from earlier earthquakes.

    `archive` is a folder with a subfolder for each earthquake, or a table of many. `progress` is
    called with the share that is done. The result's `write` saves the file that jobs take.
    """
    return calibrate_on(earthquakes_in(Path(archive)), measures, processes, progress)


def calibrate_on(
    earthquakes: Sequence[Earthquake],
    measures: Sequence[str],
    processes: int = 1,
    progress: Progress | None = None,
) -> CalibrationResult:
    parsed, tell = (
        list(dict.fromkeys(map(Measure.parse, measures))),
        progress or (lambda share: None),
    )
    if not parsed or not all(measure.is_logarithmic for measure in parsed):
        raise InputError("Calibrate PGA, PGV or SA. MMI is converted from those.", "measures")
    names, events, skipped = [measure.name for measure in parsed], [], {}
    with _mapper(processes) as in_turn:
        results = in_turn(partial(records_of, measures=names), earthquakes)
        for done, (earthquake, result) in enumerate(zip(earthquakes, results, strict=True), 1):
            if isinstance(result, str):
                skipped[earthquake.name] = result
            else:
                events.append(result)
            tell(READING_SHARE * done / len(earthquakes))
        if not events:
            reasons = " ".join(f"{name}: {why}" for name, why in list(skipped.items())[:3])
            raise InputError(f"No earthquake of the archive can be used. {reasons}".strip(), FIELD)
        events, repeats = in_order_once(events)
        archive = archive_of(events, names)
        lattices = Lattices.of(archive)
        default_sd = dict(
            zip(names, np.hstack([event.default_sd for event in events]), strict=True)
        )
        learn = partial(_learned, archive, lattices, default_sd)
        learned = {}
        for name, result in zip(archive.residuals, in_turn(learn, archive.residuals), strict=True):
            learned[name] = result
            tell(READING_SHARE + (1 - READING_SHARE) * len(learned) / len(archive.residuals))
    solutions = {name: solution for name, (solution, _) in learned.items()}
    scores = {name: score for name, (_, score) in learned.items() if score}
    gains = {name: score.gain for name, score in scores.items()}
    return CalibrationResult(
        Calibration(archive, lattices, solutions, gains), scores, skipped | repeats
    )


def _learned(
    archive: Archive, lattices: Lattices, default_sd: dict[str, Floats], measure: str
) -> tuple[Solution, HeldOut | None]:
    return fit(archive, lattices, measure), held_out(
        archive, lattices, measure, default_sd[measure]
    )


@contextmanager
def _mapper(processes: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """Yield a `map` over this many processes. The matrices are too small for BLAS's threads."""
    with threadpool_limits(1):
        if processes <= 1:
            yield map
        else:
            with ProcessPoolExecutor(
                processes, initializer=threadpool_limits, initargs=(1,)
            ) as pool:
                yield pool.map
