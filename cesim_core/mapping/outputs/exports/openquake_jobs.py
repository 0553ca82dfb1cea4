"""The calculations that OpenQuake can run on its export: a `job.ini`, and the files that it names.

The engine has no rule for an asset that lacks a curve or a value in one loss type. Here such an
asset has a value of 0 in that type, and a curve of no loss.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from cesim_core.formats.curves.writing import fragility_nrml, nrml, vulnerability_nrml
from cesim_core.formats.loss_exports.tables import write_csv
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.losses.portfolio import Cover, Portfolio
from cesim_core.shaking.vulnerability import LossCurve, Vulnerability

_JOB = """[general]
description = Ground-up {what} from the realizations of cesim
calculation_mode = {mode}
sites_csv = sites.csv
gmfs_csv = gmf_data.csv
# In km. By default an asset that cesim dropped would take the shaking of a site up to 15 km away.
asset_hazard_distance = 0.005
export_dir = results
"""
_OWN_MODELS = """# Put your own exposure and curves beside this file, under these names.
exposure_file = exposure.xml
structural_vulnerability_file = vulnerability.xml
"""
_ASSET_FILES = {"exposure_file": "exposure.xml", "taxonomy_mapping_csv": "taxonomy_mapping.csv"}
_ASSET_ID = re.compile(r"\w[\w:-]{0,49}", re.ASCII)
# The engine reads these from a CSV file with pandas, so none may look like a number or a blank.
_NAME = re.compile(r"(?!(?i:n/?a|nan|null|none|inf|true|false)$)[A-Za-z][\w+:;/.()|=-]{0,99}", re.A)


def write_jobs(folder: Path, sites: Sites, portfolio: Portfolio | None) -> None:
    """Write a calculation for the losses and for each fragility model. The first is `job.ini`."""
    if not portfolio:
        (folder / "job.ini").write_text(
            _JOB.format(what="loss", mode="scenario_risk") + _OWN_MODELS
        )
        return
    if portfolio.losses:
        _Calculation(folder, "", sites, portfolio, portfolio.losses).write_losses()
    for place, cover in enumerate(portfolio.damage):
        stem = f"{cover.loss_type}_damage_" if portfolio.losses or place else ""
        _Calculation(folder, stem, sites, portfolio, [cover]).write_damage()


@dataclass(frozen=True)
class _Calculation:
    folder: Path
    stem: str  # What the names of its files start with.
    sites: Sites
    portfolio: Portfolio
    covers: Sequence[Cover[Any]]

    def write_losses(self) -> None:
        values = {cover.loss_type: cover.counted for cover in self.covers}
        keys, names = self._write_assets(np.ones(len(self.sites.rows)), values)
        for cover in self.covers:
            file = f"vulnerability_{cover.loss_type}.xml"
            curves = self._loss_curves(cover, names)
            (self.folder / file).write_bytes(vulnerability_nrml(cover.loss_type, curves))
            keys[f"{cover.loss_type}_vulnerability_file"] = file
        self._write_job("loss", "scenario_risk", keys | {"minimum_asset_loss": "0"})

    def write_damage(self) -> None:
        [cover] = self.covers
        values = {cover.loss_type: np.nan_to_num(cover.values)}
        keys, names = self._write_assets(cover.counted, values)
        file = f"fragility_{cover.loss_type}.xml"
        curves = (replace(u.curve, id=names[u.curve.id], imt=u.measure.name) for u in cover.uses)
        (self.folder / file).write_bytes(
            fragility_nrml(cover.loss_type, cover.limit_states, curves)
        )
        keys[f"{cover.loss_type}_fragility_file"] = file
        self._write_job("damage", "scenario_damage", keys)

    def _loss_curves(self, cover: Cover[LossCurve], names: dict[str, str]) -> Iterator[LossCurve]:
        own = {use.curve.id: use for use in cover.uses}
        every = {use.curve.id: use for other in self.covers for use in other.uses}
        for name, use in (every | own).items():
            curve = replace(use.curve, id=names[name], imt=use.measure.name)
            if name in own and self.portfolio.spec.scatter:
                yield curve
            else:
                zeros = np.zeros(len(curve.levels))
                means = curve.mean(curve.levels) if name in own else zeros
                yield Vulnerability(curve.id, curve.imt, curve.levels, means, zeros, "LN")

    def _write_assets(
        self, buildings: Any, values: dict[str, Any]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """Write the assets with something at stake. Return the job's keys and the curves' ids."""
        assets, sites = self.portfolio.assets, self.sites
        used = np.any([cover.counted > 0 for cover in self.covers], axis=0)
        rows, codes = np.flatnonzero(used), np.unique(assets.codes[used]).tolist()
        own_ids = [sites.table.ids[row] for row in rows.tolist()]
        own_taxonomies = [assets.taxonomies[code] for code in codes]
        taxonomies = _acceptable(own_taxonomies, _NAME, "taxonomy_", codes)
        own_curves = list(dict.fromkeys(n for code in codes for n in self.portfolio.mixes[code]))
        curves = _acceptable(own_curves, _NAME, "curve_", range(len(own_curves)))
        names = dict(zip(own_curves, curves, strict=True))
        columns = {
            "id": _acceptable(own_ids, _ASSET_ID, "row_", rows.tolist()),
            "lon": ((sites.lon[used[sites.rows]] + 180) % 360 - 180).round(5),
            "lat": sites.lat[used[sites.rows]].round(5),
            "taxonomy": np.array(taxonomies, object)[np.searchsorted(codes, assets.codes[used])],
            "number": buildings[used],
        }
        columns |= {loss_type: own[used] for loss_type, own in values.items()}
        write_csv(self.folder / f"{self.stem}exposure.csv", columns)
        (self.folder / f"{self.stem}exposure.xml").write_bytes(nrml(self._exposure_model()))
        mapping = [
            (taxonomy, names[name], weight)
            for taxonomy, code in zip(taxonomies, codes, strict=True)
            for name, weight in self.portfolio.mixes[code].items()
        ]
        headers = ("taxonomy", "risk_id", "weight")
        columns = {header: [row[k] for row in mapping] for k, header in enumerate(headers)}
        write_csv(self.folder / f"{self.stem}taxonomy_mapping.csv", columns)
        return {key: self.stem + name for key, name in _ASSET_FILES.items()}, names

    def _exposure_model(self) -> Element:
        model = Element("exposureModel", id="assets", category="buildings", taxonomySource="own")
        SubElement(model, "description").text = "The assets that cesim counts"
        types = SubElement(SubElement(model, "conversions"), "costTypes")
        for cover in self.covers:
            SubElement(types, "costType", name=cover.loss_type, type="aggregated", unit="money")
        SubElement(model, "assets").text = f"{self.stem}exposure.csv"
        return model

    def _write_job(self, what: str, mode: str, keys: dict[str, str]) -> None:
        lines = "".join(f"{key} = {value}\n" for key, value in keys.items())
        (self.folder / f"{self.stem}job.ini").write_text(_JOB.format(what=what, mode=mode) + lines)


def _acceptable(
    names: list[str], pattern: re.Pattern[str], prefix: str, numbers: Sequence[int]
) -> list[str]:
    """Return the names if the engine can take them all, or else numbered ones."""
    if len(set(names)) == len(names) and all(map(pattern.fullmatch, names)):
        return names
    return [f"{prefix}{number}" for number in numbers]
