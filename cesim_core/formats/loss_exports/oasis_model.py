"""The files that make `oasis.zip` a model which `oasislmf model run` takes as it is."""

import json
import zipfile
from collections.abc import Iterable, Sequence

import numpy as np

from cesim_core.formats.loss_exports.tables import add_csv, header, write_rows
from cesim_core.numerics.arrays import Floats, Ints

PERIL = "QEQ"  # Earthquake shaking.
# Each loss type's coverage in Oasis, and the column that has its value.
COVERAGES = {
    "structural": (1, "BuildingTIV"),
    "nonstructural": (2, "OtherTIV"),
    "contents": (3, "ContentsTIV"),
    "business_interruption": (4, "BITIV"),
}
# The damage bins are these points. They are close near 0, where most losses are.
DAMAGE_RATIOS = np.concatenate([[0], np.geomspace(1e-4, 0.05, 17), np.arange(3, 51) / 50]).round(6)
_LEAST_PROBABILITY = 1e-7  # Oasis adds them up in float32.
_CLASSES = ("OccupancyCode", "ConstructionCode")  # By which Oasis's own models choose a curve.
_MODEL = {"supplier_id": "cesim", "model_id": "realizations", "model_version": "1"}
_FOOTPRINT_ROW = np.dtype([("areaperil_id", "<u4"), ("bin", "<i4"), ("probability", "<f4")])
_FOOTPRINT_INDEX = np.dtype([("event_id", "<i4"), ("offset", "<i8"), ("size", "<i8")])


def add_events(zipped: zipfile.ZipFile, events: Iterable[Ints], intensity_bins: int) -> None:
    """Add the events, each in a period of its own. An event is the bin of areas 1, 2, and so on."""
    entries = []
    with zipped.open("model/footprint.bin", "w", force_zip64=True) as file:
        offset = file.write(np.array([intensity_bins, 0], "<i4").tobytes())  # 0: one bin an area.
        for number, bins in enumerate(events, 1):
            rows = np.empty(len(bins), _FOOTPRINT_ROW)
            rows["areaperil_id"] = np.arange(len(bins)) + 1
            rows["bin"], rows["probability"] = bins, 1
            entries.append((number, offset, rows.nbytes))
            offset += file.write(rows.tobytes())
    zipped.writestr("model/footprint.idx", np.array(entries, _FOOTPRINT_INDEX).tobytes())
    numbers = np.arange(1, len(entries) + 1, dtype="<i4")
    zipped.writestr("model/events.bin", numbers.tobytes())
    # The header says that dates count in days, and gives the number of periods.
    occurrence = np.append([1, len(numbers)], np.column_stack([numbers, numbers, 0 * numbers]))
    zipped.writestr("model/occurrence.bin", occurrence.astype("<i4").tobytes())


def add_vulnerability(zipped: zipfile.ZipFile, stop_losses: Iterable[Floats]) -> None:
    """Add functions 1, 2, ... Each is given as E[max(ratio - r, 0)], (intensity bins, ratios).

    Its second differences share each ratio between the two nearest points, which keeps the mean.
    """
    with zipped.open("model/vulnerability.csv", "w", force_zip64=True) as file:
        file.write(header(("vulnerability_id", "intensity_bin_id", "damage_bin_id", "probability")))
        for number, stop_loss in enumerate(stop_losses, 1):
            beyond = -np.diff(stop_loss) / np.diff(DAMAGE_RATIOS)
            shares = -np.diff(beyond, prepend=1, append=0)
            shares[shares < _LEAST_PROBABILITY] = 0
            shares /= shares.sum(axis=1, keepdims=True)
            intensity, damage = np.nonzero(shares)
            chances = shares[intensity, damage].astype(np.float32)
            write_rows(file, [np.full(len(damage), number), intensity + 1, damage + 1, chances])


def add_settings(zipped: zipfile.ZipFile, keys: Sequence[str]) -> None:
    """Add the damage bins, the lookup and the settings. `keys` name a location."""
    points = dict.fromkeys(("bin_from", "bin_to", "interpolation"), DAMAGE_RATIOS)
    numbers = np.arange(len(DAMAGE_RATIOS)) + 1
    relative = {"damage_type": np.ones_like(numbers)}
    add_csv(zipped, "model/damage_bin_dict.csv", {"bin_index": numbers, **points, **relative})

    def merge(file: str, columns: Sequence[str], gives: str) -> dict[str, object]:
        texts = {"dtype": dict.fromkeys(keys, "str"), "keep_default_na": False}
        parameters = {"file_path": f"%%KEYS_DATA_PATH%%/{file}", "id_columns": [gives], **texts}
        return {"type": "merge", "columns": columns, "parameters": parameters}

    pivots = [{"new_cols": {"coverage_type": number}} for number, _ in COVERAGES.values()]
    steps = {
        "peril": {
            "type": "split_loc_perils_covered",
            "columns": ["LocPerilsCovered"],
            "parameters": {"model_perils_covered": [PERIL]},
        },
        "coverages": {"type": "simple_pivot", "parameters": {"pivots": pivots}},
        "curves": merge("vulnerability_dict.csv", ["coverage_type"], "vulnerability_id"),
        "areas": merge("areas.csv", [*keys, "measure"], "area_peril_id"),
    }
    # A step that is defined but not run keeps its columns for the joins, and does not require them.
    optional = {"optional_columns": {"type": "prepare", "columns": _CLASSES, "parameters": {}}}
    outputs = {"elt_moment": True, "elt_sample": True, "alt_period": True}
    documents = {
        "lookup.json": {
            "model": _MODEL,
            "builtin_lookup_type": "new_lookup",
            "keys_data_path": "lookup",
            "step_definition": steps | optional,
            "strategy": list(steps),
        },
        "analysis_settings.json": {
            "model_supplier_id": _MODEL["supplier_id"],
            "model_name_id": _MODEL["model_id"],
            "model_settings": {},
            "number_of_samples": 10,
            "gul_threshold": 0,
            "gul_output": True,
            "gul_summaries": [{"id": 1, "ord_output": outputs}],
        },
        "oasislmf.json": {
            "analysis_settings_json": "analysis_settings.json",
            "lookup_config_json": "lookup.json",
            # Under pandas 3, the default reads ids such as 1 and 01 as numbers, and the run fails.
            "oed_backend_dtype": "pa_dtype",
            "model_data_dir": "model",
            "oed_location_csv": "location.csv",
            "model_run_dir": "run",
        },
    }
    for name, document in documents.items():
        zipped.writestr(name, json.dumps(document, indent=1) + "\n")
