"""The export for Oasis LMF."""

from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

from cesim_core.formats.loss_exports.oasis import add_tables
from cesim_core.formats.loss_exports.parquet import SiteDraws
from cesim_core.formats.loss_exports.tables import archive
from cesim_core.mapping.outputs.described import (
    LON_LAT,
    Output,
)
from cesim_core.mapping.outputs.exports.record import (
    MEASURES,
    Export,
    realizations_at_sites,
    shaking_on_earth,
)
from cesim_core.notices import Notices

if TYPE_CHECKING:
    from cesim_core.mapping.outputs.maps import Maps


_KEYS = {
    "PortNumber": "As in `location.csv`, if the sites file has this column.",
    "AccNumber": "Likewise.",
    "LocNumber": "As in `location.csv`.",
}


def _oasis(folder: Path, maps: "Maps", draws: SiteDraws | None) -> Notices:
    # It imports the request, which imports this file.
    from cesim_core.mapping.outputs.exports.oasis_portfolio import add_model

    sites = maps.plan.sites
    assert draws and sites
    keys = {name: list(compress(cells, sites.rows)) for name, cells in sites.table.oed_keys.items()}
    keys.setdefault("LocNumber", maps.site_ids)
    with archive(folder / "oasis.zip") as zipped:
        notices = add_model(zipped, draws, maps.measures, sites, maps.plan.portfolio)
        return notices + add_tables(
            zipped, draws, keys, sites.lon, sites.lat, maps.measures, maps.legend
        )


OASIS = Export(
    name="oasis",
    title="Oasis",
    needs=(shaking_on_earth, realizations_at_sites),
    size_bytes=lambda job: 12 * job.site_values + 100 * job.sites + 200_000 * job.curves,
    write=_oasis,
    reads_site_draws=True,
    files={
        "oasis.zip": Output("A model for Oasis LMF. Its files follow.", label="Oasis"),
        "oasis.zip/oasislmf.json": Output("The configuration of `oasislmf model run`."),
        "oasis.zip/analysis_settings.json": Output("It asks for each event's ground-up loss."),
        "oasis.zip/lookup.json": Output("Joins an exposure to the two tables in `lookup`."),
        "oasis.zip/location.csv": Output(
            "The assets as an exposure without financial terms. Those off the map are there too.",
            {
                "PortNumber": "As in the sites file, or else 1.",
                "AccNumber": "Likewise.",
                "LocNumber": "As in the sites file, or else the site's id. A repeat gains `~2`.",
                "LocPerilsCovered": "QEQ.",
                "CountryCode": "XW, a placeholder.",
                "LocCurrency": "XXX, likewise.",
                "BuildingTIV": "The structural value. Without vulnerability, the whole value.",
                "OtherTIV": "The nonstructural value, if there are curves for it.",
                "ContentsTIV": "The value of the contents, likewise.",
                "BITIV": "The value of business interruption, likewise.",
            },
        ),
        "oasis.zip/lookup/areas.csv": Output(
            "An area for each location and measure.",
            _KEYS
            | {
                "measure": "A layer, or a loss type's `ratio` for a mix of several measures.",
                "area_peril_id": "As in `footprint.bin`.",
            },
        ),
        "oasis.zip/lookup/vulnerability_dict.csv": Output(
            "With vulnerability: a row for each location and coverage.",
            _KEYS
            | {
                "coverage_type": "1 to 4, in the order of the values in `location.csv`.",
                "measure": "As in `areas.csv`.",
                "vulnerability_id": "As in `vulnerability.csv`.",
            },
        ),
        "oasis.zip/model/events.bin": Output("The events, in Oasis's binary format."),
        "oasis.zip/model/occurrence.bin": Output("Each event, in a period of its own."),
        "oasis.zip/model/footprint.bin": Output("The footprints of all the measures, as one."),
        "oasis.zip/model/footprint.idx": Output("Where each event starts in that."),
        "oasis.zip/model/damage_bin_dict.csv": Output(
            "The damage bins, the same in every job. Each is a single ratio.",
            {
                "bin_index": "From 1.",
                **dict.fromkeys(("bin_from", "bin_to", "interpolation"), "The ratio."),
                "damage_type": "1: a share of the value.",
            },
        ),
        "oasis.zip/model/vulnerability.csv": Output(
            "With vulnerability: each curve or mix of curves in use, in those bins.",
            {
                "vulnerability_id": "From 1.",
                "intensity_bin_id": "A `bin_index` of its measure.",
                "damage_bin_id": "A `bin_index` of `damage_bin_dict.csv`.",
                "probability": "That of the damage bin, in the middle of the intensity bin.",
            },
        ),
        "oasis.zip/events.csv": Output("The events.", {"event_id": "The realization plus 1."}),
        "oasis.zip/areaperil_dict.csv": Output(
            "An area for each location, for a `merge` step of Oasis's lookup.",
            {
                "area_peril_id": "The site's row plus 1.",
                "LocNumber": "As in the sites file, or else the site's id.",
                **LON_LAT,
                "PortNumber": "The portfolio, if the sites file has this column.",
                "AccNumber": "The account, if the sites file has this column.",
            },
        ),
        "oasis.zip/measures.csv": MEASURES,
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
