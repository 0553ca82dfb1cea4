"""Whether the disk can take a job's files, before any is written."""

import errno
import shutil
from pathlib import Path

from cesim_core.mapping.outputs.exports import chosen_exports
from cesim_core.mapping.outputs.exports.record import NUMBER_BYTES, JobSize
from cesim_core.mapping.outputs.people import INTENSITIES
from cesim_core.mapping.outputs.sites import needs_site_draws
from cesim_core.mapping.plan import Plan

SPARE_BYTES = 16 * 2**20  # Left free, so that Redis and the job's record can still be written.
SUMMARY_BYTES = 100  # A site's id, name and place.


def output_bytes(plan: Plan) -> int:
    """Return a generous estimate of the size of all of a job's files."""
    options, layers = plan.options, len(plan.layers)
    sites, draws = len(plan.sites.lon) if plan.sites else 0, options.realizations
    thresholds = sum(len(layer.thresholds) for layer in plan.layers)
    closed_forms = layers * (5 + len(options.quantiles)) + thresholds
    kept = layers * draws if options.keep_realizations else 0
    curves = len(plan.portfolio.uses) if plan.portfolio else 0
    job = JobSize(plan.grid.size, sites, layers, draws, closed_forms + kept, curves)
    # Overviews and whole tiles add half to a Cloud Optimized GeoTIFF.
    rasters = 4 * job.cells * (kept + 1.5 * (closed_forms + 2 * layers + thresholds))
    summary = sites * (SUMMARY_BYTES + NUMBER_BYTES * (5 * layers + thresholds))
    parquet = 4 * job.site_values + 2 * sites * draws if needs_site_draws(plan) else 0
    exports = sum(export.size_bytes(job) for export in chosen_exports(plan))
    return int(rasters + summary + parquet + exports + _tally_bytes(plan, draws))


def part_bytes(plan: Plan, draws: int) -> int:
    layers, sites = plan.layers, len(plan.sites.lon) if plan.sites else 0
    kept = draws if plan.options.keep_realizations else 0
    bands = sum(4 + len(layer.thresholds) + kept for layer in layers)
    return 4 * (plan.grid.size * bands + sites * draws * len(layers)) + _tally_bytes(plan, draws)


def _tally_bytes(plan: Plan, draws: int) -> int:
    return _zone_bytes(plan, draws) + _loss_bytes(plan, draws)


def _loss_bytes(plan: Plan, draws: int) -> int:
    """Return the size of the losses and the damage, in their spools and in a part or tables."""
    if not (portfolio := plan.portfolio):
        return 0
    groups = len(portfolio.assets.taxonomies) + (len(plan.zones.ids) if plan.zones else 0)
    rows = len(portfolio.assets.codes) + 2 * groups
    return portfolio.quantities * rows * (2 * 4 * draws + SUMMARY_BYTES + 6 * NUMBER_BYTES)


def _zone_bytes(plan: Plan, draws: int) -> int:
    """Return the size of the zones' float64 values, once in their spool and once in their file."""
    per_threshold = 3 if plan.sites else 1
    quantities = sum(1 + per_threshold * len(layer.thresholds) for layer in plan.layers)
    people = len(INTENSITIES) if plan.options.ground_motion else 0
    return 2 * 8 * (quantities + people) * draws * (len(plan.zones.ids) if plan.zones else 0)


def check_room(folder: Path, size: int) -> None:
    if (needed := size + SPARE_BYTES) > (free := shutil.disk_usage(folder).free):
        sizes = f"the outputs need {needed / 1e6:,.0f} MB and {free / 1e6:,.0f} MB are free"
        raise OSError(errno.ENOSPC, f"No space left on device: {sizes}")
