"""A job's curves, and the measures that they add to it."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats.assets import Assets
from cesim_core.formats.curves.fragility import read_fragility
from cesim_core.formats.curves.model import Curve, CurveModel, CurveReader
from cesim_core.formats.curves.taxonomy_mapping import Mix, read_taxonomy_mapping
from cesim_core.formats.curves.vulnerability import read_vulnerability
from cesim_core.formats.exposure import LOSS_TYPES
from cesim_core.formats.sites import SiteTable
from cesim_core.mapping.request import JobRequest
from cesim_core.mapping.submission import Submission, naming
from cesim_core.notices import Notices, info
from cesim_core.priors.spec import GroundMotion
from cesim_core.shaking.fragility import Fragility
from cesim_core.shaking.measures import Measure
from cesim_core.shaking.vulnerability import LossCurve

CURVE_ROLES = {"vulnerability", "fragility"}
MAX_MEASURES = 12  # As in `GroundMotion.imts`.


@dataclass(frozen=True)
class Curves:
    """The models, each for another loss type, and the mix of curves for each of the taxonomies."""

    vulnerability: tuple[CurveModel[LossCurve], ...]
    fragility: tuple[CurveModel[Fragility], ...]
    mixes: list[Mix]  # In the order of `Assets.taxonomies`.
    notices: Notices

    def measures(self) -> list[str]:
        """Return the measures of the curves that some asset needs."""
        ids = dict.fromkeys(name for mix in self.mixes for name in mix)
        return list(
            dict.fromkeys(
                _measure(model.curves[name], role)
                for role in ("vulnerability", "fragility")
                for model in getattr(self, role)
                for name in ids
                if name in model.curves
            )
        )


def curves_of(submission: Submission, sites: SiteTable | None) -> Curves | None:
    request, mappings = submission.request, submission.files_for("taxonomy_mapping")
    if not CURVE_ROLES & set(submission.parts):
        if mappings or request.losses:
            key = "taxonomy_mapping" if mappings else "losses"
            raise InputError(f"`{key}` needs a `vulnerability` or `fragility` file.", key)
        return None
    vulnerability = _models(submission, "vulnerability", read_vulnerability)
    fragility = _models(submission, "fragility", read_fragility)
    if not (sites and sites.assets):
        raise InputError("Curves need assets. Send `sites` with a `taxonomy` column.", "sites")
    if not request.realizations:
        raise InputError("Losses and damage come from realizations. Ask for some.", "realizations")
    mapping = read_taxonomy_mapping(mappings[0].data) if mappings else {}
    models: list[CurveModel[Any]] = [*vulnerability, *fragility]
    ids = {name for model in models for name in model.curves}
    mixes, notices = _mixes(sites.assets, mapping, ids)
    notices += tuple(notice for model in models for notice in model.notices)
    return Curves(vulnerability, fragility, mixes, notices)


def with_measures(request: JobRequest, curves: Curves | None) -> tuple[JobRequest, Notices]:
    """Return the request with the measures that the curves need after its own."""
    motion = request.ground_motion or GroundMotion()
    if not curves or not (added := [m for m in curves.measures() if m not in motion.imts]):
        return request, ()
    if len(imts := [*motion.imts, *added]) > MAX_MEASURES:
        raise InputError(
            f"With those that the curves need, the job has {len(imts)} measures, and the most is "
            f"{MAX_MEASURES}: {', '.join(imts)}. Split the assets between jobs with one seed.",
            "ground_motion.imts",
        )
    text = f"The job also maps {', '.join(added)}, which the curves need."
    motion = motion.model_copy(update={"imts": imts})
    return request.model_copy(update={"ground_motion": motion}), (info("measures_added", text),)


def _models(
    submission: Submission, role: str, read: Callable[[bytes], CurveModel[Curve]]
) -> tuple[CurveModel[Curve], ...]:
    """Return the models in a fixed order, so that the order of the files changes nothing."""
    models: dict[str, CurveModel[Curve]] = {}
    for file in submission.files_for(role):
        with naming(file.name):
            model = read(file.data)
        if model.loss_type in models:
            raise InputError(
                f"Two {role} files are for {model.loss_type} loss. Send one, or correct the "
                "lossCategory of the other.",
                role,
            )
        models[model.loss_type] = model
    return tuple(models[name] for name in LOSS_TYPES if name in models)


def _mixes(assets: Assets, mapping: dict[str, Mix], ids: set[str]) -> tuple[list[Mix], Notices]:
    if header := assets.headers.get("taxonomy"):
        exact = {name: {name: 1.0} for name in sorted(ids)} | mapping
        alike = {_plain(name): mix for name, mix in exact.items()}
        mixes = [
            exact.get(name) or alike.get(_plain(name), {name: 1.0}) for name in assets.taxonomies
        ]
        if header.lower() == "taxonomy":
            return mixes, ()
        return mixes, (info("taxonomy_column", f"Each asset's taxonomy is its {header[:60]!r}."),)
    if len(ids) > 1 or mapping:
        raise InputError(
            "The sites do not say which curve each takes. Give them a `taxonomy`, or name the "
            "column that has it in losses.taxonomy_column.",
            "sites",
        )
    text = f"The sites have no taxonomy, so all take the one curve, {min(ids)[:80]!r}."
    return [{min(ids): 1.0}], (info("taxonomy_column", text),)


def _plain(taxonomy: str) -> str:
    """Return the text without what saving it may change: its spaces, its accents' form, a `.0`."""
    text = " ".join(unicodedata.normalize("NFC", taxonomy).strip("\0").split())
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def _measure(curve: LossCurve | Fragility, role: str) -> str:
    try:
        return Measure.parse(curve.imt).name
    except InputError:
        raise CurveReader(role, curve.id).error(
            f"is for {curve.imt[:40]!r}. Only PGA, PGV, MMI and SA from 0.01 to 10 s can be mapped"
        ) from None
