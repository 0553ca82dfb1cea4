"""Oasis looks up an exposure in `oasis.zip`, and computes its ground-up loss in each event.

The synthetic vulnerability gives each bin the damage ratio of its middle, with no spread.
"""

import json
import zipfile
from collections.abc import Iterator

import numpy as np
import pandas as pd

from checks.exports.peers import Export, Gap, Peer

PACKAGE = "oasislmf"
HALF_LOSS_G = 0.5
VALUE = 1e6
ADDED = ("lookup/vulnerability_dict.csv", "model/vulnerability.csv")
LOOK_UP = """
import json, pandas, sys
from oasislmf.lookup.builtin import Lookup
exposure = pandas.read_csv("exposure.csv", dtype=dict.fromkeys(sys.argv[1:], str))
Lookup(json.load(open("own_lookup.json")), ".").process_locations(exposure).to_csv("keys.csv")
"""


def install(peer: Peer) -> None:
    peer.pip("oasislmf==2.5.8")


def damage_ratio(pga: np.ndarray) -> np.ndarray:
    return pga / (pga + HALF_LOSS_G)


def check(export: Export, peer: Peer) -> Iterator[Gap]:
    work, pga = peer.work, export.draws("PGA")
    with zipfile.ZipFile(export.folder / "oasis.zip") as archive:
        archive.extractall(work)
    bins = pd.read_csv(work / "pga/intensity_bin_dict.csv")
    order = np.random.default_rng(1).permutation(len(export.sites))
    _write_model(peer, bins, _areas(peer, order))
    peer.run("csvtobin", "eve", "-i", "events.csv", "-o", "input/events.bin")
    footprint = ["-i", "pga/footprint.csv", "-o", "static/footprint.bin"]
    peer.run("csvtobin", "footprint", *footprint, "-x", "static/footprint.idx", "-m", len(bins))
    peer.run("gulmc", "-S", 0, "-L", 0, "-i", "input/events.bin", "-o", "losses.bin")
    peer.run("bintocsv", "gul", "-i", "losses.bin", "-o", "losses.csv")
    means = pd.read_csv(work / "losses.csv").query("sidx == -1")
    found = means.pivot(index="event_id", columns="item_id", values="loss").to_numpy()

    own = np.searchsorted(bins.bin_from, pga[:, order], side="right").clip(1) - 1
    binned = VALUE * damage_ratio(bins.interpolation.to_numpy()[own])
    # Oasis prints cents.
    yield Gap.of("Each asset's loss in each event, from its bin", found, binned, 1e-4)
    exact = VALUE * damage_ratio(pga).sum(axis=1)
    yield Gap.of("Each event's loss, without bins", found.sum(axis=1), exact, 0.01)

    # The model that the export holds, with the two files that a job without curves leaves to add.
    lookup = {"ConstructionCode": [5000], "coverage_type": 1, "measure": "PGA"}
    pd.DataFrame(lookup | {"vulnerability_id": 1}).to_csv(work / ADDED[0], index=False)
    points = pd.read_csv(work / "model/damage_bin_dict.csv").interpolation.to_numpy()
    nearest = np.abs(damage_ratio(bins.interpolation.to_numpy())[:, None] - points).argmin(axis=1)
    curve = {"intensity_bin_id": bins.bin_index, "damage_bin_id": nearest + 1, "probability": 1}
    pd.DataFrame({"vulnerability_id": 1, **curve}).to_csv(work / ADDED[1], index=False)
    exposure = pd.read_csv(work / "location.csv", dtype=str)
    exposure.assign(BuildingTIV=VALUE, ConstructionCode=5000).to_csv(work / "own.csv", index=False)
    expected = VALUE * points[nearest[own]].sum(axis=1)
    yield Gap.of(
        "Each event's loss, by `model run`", run_model(peer, "-x", "own.csv"), expected, 1e-4
    )


def run_model(peer: Peer, *options: str) -> np.ndarray:
    """Run an unpacked export by its documented command, and return each event's ground-up loss."""
    peer.run("oasislmf", "model", "run", "-C", "oasislmf.json", *options)
    return event_means(peer, "gul")


def event_means(peer: Peer, perspective: str) -> np.ndarray:
    table = pd.read_csv(peer.work / f"run/output/{perspective}_S1_melt.csv")
    return table.query("SampleType == 1").sort_values("EventId").MeanLoss.to_numpy()


def _areas(peer: Peer, order: np.ndarray) -> np.ndarray:
    """Return the area that Oasis's own lookup gives each site, in this order."""
    keys = pd.read_csv(peer.work / "areaperil_dict.csv", dtype=str).filter(like="Number")
    given = {"peril_id": "QEQ", "coverage_type": 1, "vulnerability_id": 1}
    exposure = keys.iloc[order].assign(loc_id=range(len(order)), **given)
    exposure.to_csv(peer.work / "exposure.csv", index=False)
    parameters = {"file_path": "areaperil_dict.csv", "id_columns": ["area_peril_id"]}
    parameters["dtype"] = dict.fromkeys(keys, "str")
    step = {"type": "merge", "columns": [*keys, *given], "parameters": parameters}
    config = {"step_definition": {"area": step}, "strategy": ["area"]}
    (peer.work / "own_lookup.json").write_text(json.dumps(config))
    peer.python(LOOK_UP, *keys)
    return pd.read_csv(peer.work / "keys.csv").sort_values("loc_id").area_peril_id.to_numpy()


def _write_model(peer: Peer, bins: pd.DataFrame, areas: np.ndarray) -> None:
    ratios, number, item = (
        damage_ratio(bins.interpolation),
        bins.bin_index,
        1 + np.arange(len(areas)),
    )
    points = dict.fromkeys(("bin_from", "bin_to", "interpolation"), ratios)
    curve = {"intensity_bin_id": number, "damage_bin_id": number, "probability": 1}
    keys = {"areaperil_id": areas, "vulnerability_id": 1, "group_id": item}
    unrelated = {
        "peril_correlation_group": 0,
        "damage_correlation_value": 0,
        "hazard_group_id": item,
    }
    tables = {
        "damagebin": ("static/damage_bin_dict", {"bin_index": number, **points, "damage_type": 1}),
        "vulnerability": ("static/vulnerability", {"vulnerability_id": 1, **curve}),
        "items": ("input/items", {"item_id": item, "coverage_id": item, **keys}),
        "coverages": ("input/coverages", {"coverage_id": item, "tiv": VALUE}),
        "correlations": (
            "input/correlations",
            {"item_id": item, **unrelated, "hazard_correlation_value": 0, "source_item_id": 0},
        ),
    }
    options = {"damagebin": ["-N"], "vulnerability": ["-d", len(bins)]}
    for kind, (name, columns) in tables.items():
        (peer.work / name).parent.mkdir(exist_ok=True)
        pd.DataFrame(columns).to_csv(peer.work / "table.csv", index=False)
        peer.run("csvtobin", kind, "-i", "table.csv", "-o", f"{name}.bin", *options.get(kind, []))
