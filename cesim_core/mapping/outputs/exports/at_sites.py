"""The exports of realizations at sites, for loss models."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from cesim_core.formats.loss_exports.oasis import write_oasis
from cesim_core.formats.loss_exports.openquake import OpenQuakeWriter
from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.simcenter import MAX_SITES, write_simcenter
from cesim_core.mapping.outputs.described import LON_LAT, SITE_ID, Output
from cesim_core.mapping.outputs.exports.record import (
    Export,
    Stream,
    realizations_at_sites,
    shaking_on_earth,
)
from cesim_core.notices import Notices

if TYPE_CHECKING:
    from cesim_core.mapping.outputs.maps import Maps
    from cesim_core.mapping.plan import Plan


@contextmanager
def _openquake(folder: Path, maps: "Maps") -> Iterator[Stream]:
    with OpenQuakeWriter(folder, *maps.site_places, maps.measures) as writer:
        yield Stream(lambda batch: writer.write(batch.sites), writer.notices, writer.columns)


OPENQUAKE = Export(
    name="openquake",
    title="OpenQuake",
    is_default=True,
    needs=(shaking_on_earth, realizations_at_sites),
    size_bytes=lambda job: 12 * (job.site_values + job.sites * job.realizations),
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
    },
)


def _oasis(folder: Path, maps: "Maps", draws: SiteDraws | None) -> Notices:
    assert draws
    return write_oasis(folder / "oasis.zip", draws, *maps.site_places, maps.measures)


OASIS = Export(
    name="oasis",
    title="Oasis",
    needs=(shaking_on_earth, realizations_at_sites),
    size_bytes=lambda job: 6 * job.site_values,
    write=_oasis,
    files={
        "oasis.zip": Output("Footprints for Oasis LMF. Its files follow.", label="Oasis"),
        "oasis.zip/events.csv": Output("The events.", {"event_id": "The realization plus 1."}),
        "oasis.zip/areaperil_dict.csv": Output(
            "An area for each site, for a `merge` step of Oasis's lookup.",
            {"area_peril_id": "The site's row plus 1.", "LocNumber": SITE_ID, **LON_LAT},
        ),
        "oasis.zip/{folder}/intensity_bin_dict.csv": Output(
            "A measure's bins, the same in every job. Its folder is its prefix without the `_`.",
            {
                "bin_index": "From 1.",
                "bin_from": "The least value in the bin, in g, cm/s or intensity.",
                "bin_to": "The least value of the next.",
                "interpolation": "The bin's middle.",
            },
        ),
        "oasis.zip/{folder}/footprint.csv": Output(
            "A measure's bin in each event and area.",
            {
                "event_id": "As in `events.csv`.",
                "areaperil_id": "As in `areaperil_dict.csv`.",
                "intensity_bin_id": "A `bin_index`.",
                "probability": "1: the uncertainty is between the events.",
            },
        ),
    },
)


def _few_enough_sites(plan: "Plan") -> Iterable[str]:
    if plan.sites and (count := len(plan.sites.lon)) > MAX_SITES:
        yield f"has a file for each site, and at most {MAX_SITES:,}, not {count:,}. Send fewer"


def _simcenter(folder: Path, maps: "Maps", draws: SiteDraws | None) -> Notices:
    assert draws
    write_simcenter(folder / "simcenter.zip", draws, *maps.site_places, maps.measures)
    return ()


SIMCENTER = Export(
    name="simcenter",
    title="SimCenter",
    needs=(shaking_on_earth, realizations_at_sites, _few_enough_sites),
    size_bytes=lambda job: 250 * job.sites + 6 * job.site_values,
    write=_simcenter,
    files={
        "simcenter.zip": Output(
            "An event grid for R2D and pelicun. Its files follow.", label="SimCenter"
        ),
        "simcenter.zip/EventGrid.csv": Output(
            "A row for each site.",
            {"GP_file": "Its file.", "Longitude": "WGS84.", "Latitude": "WGS84.", "id": SITE_ID},
        ),
        "simcenter.zip/site_{number}.csv": Output(
            "One site, numbered by its row, with a row for each realization.",
            {"{measure}": "PGA in g, PGV in cm/s, or MMI.", "SA_{period}": "In g, as in `SA_1.0`."},
        ),
    },
)
