"""The export for the OpenQuake engine."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from cesim_core.formats.loss_exports.openquake import OpenQuakeWriter
from cesim_core.formats.loss_exports.tables import write_csv
from cesim_core.mapping.outputs.described import (
    LON_LAT,
    Output,
)
from cesim_core.mapping.outputs.exports.record import (
    MEASURES,
    Export,
    Stream,
    realizations_at_sites,
    shaking_on_earth,
)

if TYPE_CHECKING:
    from cesim_core.mapping.outputs.maps import Maps


@contextmanager
def _openquake(folder: Path, maps: "Maps") -> Iterator[Stream]:
    # It imports the request, which imports this file.
    from cesim_core.mapping.outputs.exports.openquake_jobs import write_jobs

    assert maps.plan.sites
    write_jobs(folder, maps.plan.sites, maps.plan.portfolio)
    write_csv(folder / "gmf_measures.csv", maps.legend)
    with closing(OpenQuakeWriter(folder, *maps.site_places, maps.measures)) as writer:
        yield Stream(lambda batch: writer.write(batch.sites), writer.notices, writer.columns)


OPENQUAKE = Export(
    name="openquake",
    title="OpenQuake",
    is_default=True,
    needs=(shaking_on_earth, realizations_at_sites),
    size_bytes=lambda job: (
        12 * (job.site_values + job.sites * (job.realizations + 20)) + 5000 * job.curves
    ),
    stream=_openquake,
    files={
        "sites.csv": Output(
            "OpenQuake's `sites_csv`. Sites within a metre share a row and the first one's values.",
            {
                "site_id": "From 0.",
                **LON_LAT,
                "custom_site_id": "The id, if all are distinct and of at most 8 of "
                "`A-Za-z0-9_:.-`; else `site_id`.",
            },
            label="OpenQuake sites",
        ),
        "gmf_data.csv": Output(
            "OpenQuake's `gmfs_csv`.",
            {
                "event_id": "The realization, from 0.",
                "site_id": "As in `sites.csv`.",
                "gmv_{measure}": "In g, cm/s or intensity.",
            },
            label="OpenQuake fields",
        ),
        "gmf_measures.csv": replace(MEASURES, label="Their units"),
        "job.ini": Output(
            "A scenario calculation on those files. In a job with curves it runs as it is, and "
            "computes the losses, or else the damage. Otherwise it names the files to add.",
            label="OpenQuake job",
        ),
        "{loss_type}_damage_job.ini": Output("The same for each further fragility model."),
        "{calculation}exposure.xml": Output(
            "With curves: the exposure of the calculation whose name starts the same way."
        ),
        "{calculation}exposure.csv": Output(
            "Its assets: those that are counted, and have something at stake.",
            {
                "id": "The asset's id. If the engine cannot take them all, `row_` and its row.",
                **LON_LAT,
                "taxonomy": "Its taxonomy, or likewise a numbered one.",
                "number": "Its buildings, for damage. Otherwise 1.",
                "{loss_type}": "Its value of that type.",
            },
        ),
        "{calculation}taxonomy_mapping.csv": Output(
            "The curves of its taxonomies.",
            {"taxonomy": "As in the exposure.", "risk_id": "A curve.", "weight": "Its weight."},
        ),
        "vulnerability_{loss_type}.xml": Output(
            "The curves in use, for the shaking's component, and with no scatter if that is off."
        ),
        "fragility_{loss_type}.xml": Output("The curves in use, for the shaking's component."),
    },
)
