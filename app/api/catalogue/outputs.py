"""Every file that a job can write, and every column of its tables. Exports describe their own."""

from dataclasses import replace

from cesim_core.mapping.outputs.described import (
    FIELD_UNITS,
    INTERVAL,
    LON_LAT,
    REALIZATION,
    SITE_ID,
    Output,
)
from cesim_core.mapping.outputs.exports import EXPORTS
from cesim_core.mapping.outputs.losses.files import LOSS_FILES

_NOT_GAUSSIAN = "a converted MMI, or a transform"
_VARIOGRAM = "10 stations, in a plain job or one with a fitted correlation"
_DRAWN_SITES = "sites and realizations"
_ZONE_AMOUNTS = {
    "{prefix}share_above_{threshold}": "The share of the zone's area that lies above it.",
    "{prefix}sites_above_{threshold}": "How many of the zone's sites lie above it.",
    "{prefix}value_above_{threshold}": "What those are worth together, if the sites have values.",
    "people_intensity_{number}": "The inhabitants of the zone's towns who feel it, from 1 to 10.",
}
_SPREAD = {"p05": "Its 5% point over the realizations.", "p95": "Its 95% point."}

OUTPUTS = {
    "{prefix}mean.tif": Output(f"The mean, in closed form. {FIELD_UNITS}", when="always"),
    "{prefix}se.tif": Output(f"The standard error, in closed form. {FIELD_UNITS}", when="always"),
    "{prefix}median.tif": Output(
        "The median, in the layer's units.", when="shaking, or a transform"
    ),
    "{prefix}p05.tif": Output("The lower end of the 90% interval.", when=_NOT_GAUSSIAN),
    "{prefix}p95.tif": Output("The upper end of the 90% interval.", when=_NOT_GAUSSIAN),
    "{prefix}quantiles.tif": Output("A band for each, in the layer's units.", when="quantiles"),
    "{prefix}exceedance.tif": Output(
        "A band for each: the probability of exceeding it, in closed form.", when="thresholds"
    ),
    "{prefix}realizations.tif": Output(
        f"Band k + 1 is realization k. {FIELD_UNITS}", when="realizations, and keep_realizations"
    ),
    "{prefix}ensemble_mean.tif": Output(f"Their mean. {FIELD_UNITS}", when="realizations"),
    "{prefix}ensemble_se.tif": Output(
        f"Their standard deviation. {FIELD_UNITS}", when="2 realizations"
    ),
    "{prefix}ensemble_exceedance.tif": Output(
        "A band for each threshold: the share that exceed it.", when="thresholds and realizations"
    ),
    "{prefix}exceedance_area.csv": Output(
        "A row for each realization and threshold.",
        REALIZATION | {"threshold": "In the layer's units.", "area_km2": "The area above it."},
        when="thresholds and realizations",
    ),
    "{prefix}contours.geojson": Output(
        "For each threshold, a MultiLineString and one or two MultiPolygons.",
        {
            "threshold": "In `units`.",
            "units": "The layer's.",
            "scale": "Of a converted intensity: MMI or MCS.",
            "kind": "`contour`: of the median. `pointwise band`: where a cell's 90% interval holds "
            "the threshold. `simultaneous band`: holds the whole contour of 90% of the "
            "realizations, and takes 19 of them.",
            "confidence": "Of a band: 0.9.",
            "standard_errors": "How far a band reaches to each side of the threshold.",
        },
        when="thresholds",
    ),
    "stations.geojson": Output(
        "A point for every station that was read.",
        {
            "id": "The station's id.",
            "name": "Its name.",
            "used": "Whether the map rests on it.",
            "values": "By measure, or under `value`, in the layer's units; null where it has none. "
            "A converted MMI is that of its own amplitudes.",
            "leave_one_out_z": "By measure: its miss when left out, in predicted deviations.",
            "outlier": "Whether such a miss is too large for chance.",
            "reason": "Why it was not used.",
            "readings": "What a dropped station read, by measure, where that is known.",
            "restorable": "Whether its id in ground_motion.trusted_stations would bring a dropped "
            "station back.",
        },
        when="always",
    ),
    "{prefix}variogram.csv": Output(
        "The empirical variogram of the residuals from the trend, beside the model. With a "
        "transform it is of the transformed values, and for shaking it is in units of phi².",
        {
            "azimuth": "Blank for all directions. An anisotropic model also has rows for the "
            "pairs within 22.5° of each of its axes.",
            "distance_km": "The mean distance of the pairs of stations in this bin.",
            "pairs": "Their number. Of very many stations, a random sample is taken.",
            "semivariance": "Half their mean squared difference.",
            "model": "What the model expects of that, with the nugget and the stations' errors.",
            "scale": "`values`, `log`, `normal_score`, or for shaking `residual / phi`.",
        },
        when=_VARIOGRAM,
    ),
    "{prefix}variogram.png": Output("A picture of that.", when=_VARIOGRAM),
    "rupture.geojson": Output(
        "The epicentre, and the fault if it is known.",
        {
            "part": "`epicentre` or `surface projection`.",
            "id": "The earthquake's id.",
            "description": "Its description.",
            "magnitude": "Its magnitude.",
            "depth_km": "The hypocentre's depth.",
        },
        when="an earthquake",
    ),
    "towns.csv": Output(
        "The towns on the map, the most shaken by the first measure first. Each has the values "
        "of its cell. The names are from GeoNames (CC BY 4.0).",
        {
            "name": "The town's name.",
            "region": "Its state or province.",
            "country": "Its country.",
            "population": "Its inhabitants.",
            **LON_LAT,
            **INTERVAL,
            "{prefix}scale": "Of a converted intensity: MMI or MCS.",
        },
        when="shaking, unless on a local plane",
    ),
    "people.csv": Output(
        "The inhabitants of the towns on the map by the intensity that they feel. It counts "
        "nobody who lives outside those towns.",
        {
            "intensity": "From 1 to 10, which stands for X and above.",
            "mean": "The number of people, averaged over the realizations.",
            "p50": "Its median.",
            **_SPREAD,
        },
        when="realizations of MMI, PGV or PGA, unless on a local plane",
    ),
    "zones.csv": Output(
        "A row for each zone, in the order of their file: the means of `zones.parquet`, with their "
        "90% intervals. A zone off the map has blanks.",
        {
            "id": "The zone's id, guarded like a site's.",
            "name": "Its name, guarded too.",
            "area_km2": "Its whole area.",
            "{prefix}mean": "Its average, in the layer's units: never a logarithm.",
            "{prefix}se": "The standard error of that.",
            **{f"{{prefix}}{end}": about for end, about in _SPREAD.items()},
            **_ZONE_AMOUNTS,
            **{f"{name}_{end}": about for name in _ZONE_AMOUNTS for end, about in _SPREAD.items()},
            "share_on_map": "The share of its area that has values. All others are for that part.",
            "sites": "How many of the sites on the map it holds.",
            "value": "What those are worth together.",
            "people": "The inhabitants of its towns on the map.",
        },
        when="zones",
    ),
    "zones.parquet": Output(
        "A row for each realization and zone. The metadata key `cesim` has the version and units.",
        REALIZATION
        | {
            "zone": "The row of `zones.csv`, from 0.",
            "id": "The zone's id, verbatim.",
            "{prefix}mean": "The zone's average, in the layer's units: never a logarithm.",
            **_ZONE_AMOUNTS,
        },
        when="zones and realizations",
    ),
    "zones.geojson": Output(
        "The zones as they were used, in the order of `zones.csv`. Parts off the map may be "
        "cut away, and very detailed outlines are thinned.",
        {"id": "The zone's id.", "name": "Its name."},
        when="zones",
    ),
    "sites_summary.csv": Output(
        "A row for each site on the map, in the order of their file.",
        {
            "id": SITE_ID,
            **LON_LAT,
            "x": "In the grid's CRS, unless that is lon/lat. A local plane has no lon and lat.",
            "y": "Likewise.",
            "site_id": "Its site in OpenQuake's files, if they are written.",
            "{prefix}mean": FIELD_UNITS,
            "{prefix}se": "The standard error of that.",
            "name": "The site's name, guarded like its id.",
            "value": "What it is worth, if the sites have values; blank where unknown.",
            "custom_site_id": "As in `sites.csv`, if that is written.",
            **INTERVAL,
            "{prefix}exceeds_{threshold}": "The probability, as in `pga_exceeds_0.1`.",
        },
        when="sites",
    ),
    "sites_dropped.csv": Output(
        "The sites outside the map, or where it is nodata.",
        {
            "id": SITE_ID,
            "row": "Its place among the sites that were sent, from 0.",
            "name": "Its name, guarded like its id.",
            "reason": "`outside the map`, `outside the mask`, `where the ShakeMap is masked` or "
            "`where a covariate has no data`.",
        },
        when="sites that have no values",
    ),
    "sites.parquet": Output(
        "A row for each realization and site. The metadata key `cesim` has the version, the "
        "units, and a `legend` with the columns of `gmf_measures.csv`.",
        REALIZATION
        | {
            "site": "The row of `sites_summary.csv`, from 0.",
            "id": "The site's id, verbatim.",
            "{measure}": "float32, in the layer's units: never a logarithm.",
        },
        when=f"{_DRAWN_SITES}, and keep_site_realizations",
    ),
    "sites_exceedance.csv": Output(
        "A row for each realization, measure and threshold, counted from `sites.parquet`.",
        REALIZATION
        | {
            "measure": "The layer's name.",
            "threshold": "In the layer's units.",
            "sites": "How many exceed it, compared in float32.",
            "value": "What those are worth together, if the sites have values.",
        },
        when=f"thresholds, {_DRAWN_SITES}",
    ),
    **LOSS_FILES,
}
for export in EXPORTS.values():
    when = f'the export "{export.name}"'
    if export.is_default:
        when += ", which is written by default where it can be"
    OUTPUTS |= {name: replace(output, when=when) for name, output in export.files.items()}
