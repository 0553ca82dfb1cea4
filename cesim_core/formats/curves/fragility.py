"""Reads a <fragilityModel> of NRML 0.5 or 0.4."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.curves.model import (
    CurveModel,
    CurveReader,
    by_id,
    loss_type_of,
    model_element,
)
from cesim_core.formats.table.columns import listed
from cesim_core.shaking.fragility import (
    NO_DAMAGE,
    Fragility,
    LognormalFragility,
    TabulatedFragility,
)

FIELD = "fragility"
MAX_LIMIT_STATES = 12  # The scales in use have up to five, and each costs a number for each asset.


def read_fragility(data: bytes) -> CurveModel[Fragility]:
    model = model_element(data, FIELD)
    loss_type, notices = loss_type_of(model.get("lossCategory"), FIELD)
    states = tuple(re.findall(r"[^\s,]+", model.findtext("limitStates") or ""))
    if not 0 < len({*states} - {NO_DAMAGE}) == len(states) <= MAX_LIMIT_STATES:
        raise InputError(
            f"The {FIELD} file must list from 1 to {MAX_LIMIT_STATES} states in <limitStates>, "
            f"each once and none named {NO_DAMAGE}. It lists {listed(states) or 'none'}.",
            FIELD,
        )
    return CurveModel(loss_type, by_id(_curves(model, states), FIELD), states, notices)


def _curves(model: Element, states: tuple[str, ...]) -> Iterator[Fragility]:
    for function in model.iter("fragilityFunction"):
        reader = CurveReader(FIELD, function.get("id", "").strip())
        imls = reader.child(function, "imls")
        limit = reader.attribute(imls, "noDamageLimit", "0")
        if _is_continuous(reader, function.get("format"), function.get("shape")):
            yield _lognormal(reader, imls, limit, _by_state(reader, function, "params", states))
        else:
            yield _tabulated(reader, imls, limit, _by_state(reader, function, "poes", states))
    for function in model.iter("ffs"):  # NRML 0.4.
        reader = CurveReader(FIELD, (function.findtext("taxonomy") or "").strip())
        imls = reader.child(function, "IML")
        limit = reader.attribute(function, "noDamageLimit", "0")
        if _is_continuous(reader, model.get("format"), function.get("type")):
            rows = _by_state(reader, function, "ffc", states)
            yield _lognormal(reader, imls, limit, [reader.child(row, "params") for row in rows])
        else:
            rows = _by_state(reader, function, "ffd", states)
            yield _tabulated(reader, imls, limit, [reader.child(row, "poEs") for row in rows])


def _is_continuous(reader: CurveReader, form: str | None, shape: str | None) -> bool:
    form = (form or "").strip().lower()
    if form not in ("continuous", "discrete"):
        raise reader.error(f"has the format {form[:30]!r}. Use continuous or discrete")
    if form == "continuous" and shape and shape.strip().lower() not in ("logncdf", "lognormal"):
        raise reader.error(f"has the shape {shape[:30]!r}. Only logncdf is known")
    return form == "continuous"


def _by_state(
    reader: CurveReader, function: Element, tag: str, states: tuple[str, ...]
) -> list[Element]:
    """Return the element of each limit state, in the order of the states."""
    rows = function.findall(tag)
    names = [row.get("ls", "").strip() for row in rows]
    if sorted(names) != sorted(states):
        raise reader.error(
            f"has <{tag}> for {listed(names) or 'no state'}, but the limit states are "
            f"{listed(states, MAX_LIMIT_STATES)}"
        )
    return [rows[names.index(state)] for state in states]


def _lognormal(
    reader: CurveReader, imls: Element, limit: float, rows: list[Element]
) -> LognormalFragility:
    levels = np.array([reader.attribute(imls, name) for name in ("minIML", "maxIML")])
    if levels[0] >= levels[1]:
        raise reader.error("needs a minIML below its maxIML")
    means, deviations = (
        np.array([reader.attribute(row, name) for row in rows]) for name in ("mean", "stddev")
    )
    if not (means.all() and deviations.all()):
        raise reader.error("needs a mean and a stddev above 0 for each limit state")
    return LognormalFragility(reader.id, reader.imt(imls), levels, limit, means, deviations)


def _tabulated(
    reader: CurveReader, imls: Element, limit: float, rows: list[Element]
) -> TabulatedFragility:
    levels = reader.levels(imls)
    probabilities = np.array([reader.at_levels(row, levels, 1) for row in rows])
    return TabulatedFragility(reader.id, reader.imt(imls), levels, limit, probabilities)
