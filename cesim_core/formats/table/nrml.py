"""OpenQuake's exposure and site models: NRML with its points inline, or zipped with CSV files."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

from cesim_core.errors import InputError
from cesim_core.formats.containers import member, scan_xml, several_files
from cesim_core.formats.table.columns import Query, Table
from cesim_core.formats.table.delimited import read_delimited
from cesim_core.formats.table.records import tabulate_records
from cesim_core.formats.text import searchable

Record = dict[str, Any]

_MODEL = re.compile(r"<(?:\w+:)?(exposure|site)Model\b")


def is_nrml(data: bytes) -> bool:
    return bool(_MODEL.search(searchable(data[: 2**16])))


def read_nrml(data: bytes, query: Query) -> Table:
    model = _MODEL.search(searchable(data[: 2**16]))
    assert model
    tag = "asset" if model[1] == "exposure" else "site"
    if query.top is None:
        query.check_count(data.count(f"<{tag}".encode()) - 1)  # Less <assets> or <siteModel>.

    def records() -> Iterator[Record]:
        costs = None
        for root, element in scan_xml(data, query.field, tag):
            if element is not None:
                costs = costs or _Costs(root, query)
                yield costs.totalled(_record(element))
            elif files := (root.findtext(".//assets") or "").split():
                raise InputError(
                    f"The {query.field} file keeps its assets in {files[0][:60]!r}. "
                    "Send that file, or both in one zip.",
                    query.field,
                )

    return tabulate_records(records(), query, tag.title())


def read_zipped_exposure(data: bytes, names: list[str], query: Query) -> Table:
    """Return an exposure's assets. Only files in the zip are read, whatever the XML's paths."""
    models = [
        text
        for name in names
        if name.lower().endswith(".xml") and is_nrml(text := member(data, name, query.field))
    ]
    if len(models) != 1:
        raise several_files(names, query.field)
    root, inline = next(scan_xml(models[0], query.field, "asset"))
    files = (root.findtext(".//assets") or "").split()
    if inline is not None or not files:
        return read_nrml(models[0], query)
    costs, by_name = _Costs(root, query), {name.rpartition("/")[2]: name for name in names}
    renamed = {
        field.get("input", ""): field.get("type") or field.get("oq", "")
        for field in root.iterfind(".//exposureFields/field")
    }
    needed = {*costs.kinds, "number", "area", *renamed}
    wider = replace(query, wanted=lambda header: header in needed or query.wanted(header))

    def records() -> Iterator[Record]:
        for file in dict.fromkeys(path.rpartition("/")[2] for path in files):
            if file not in by_name:
                raise InputError(f"The {query.field} zip lacks {file[:60]!r}. Add it.", query.field)
            table = read_delimited(member(data, by_name[file], query.field), wider)
            keys = [renamed.get(column.header, column.header) for column in table.columns]
            place = [table.column(meaning) for meaning in ("lon", "lat")]
            keys = [
                ("lon", "lat")[place.index(column)] if column in place else key
                for key, column in zip(keys, table.columns, strict=True)
            ]
            for row in zip(*(column.cells for column in table.columns), strict=True):
                yield costs.totalled(dict(zip(keys, row, strict=True)))

    return replace(tabulate_records(records(), query, "Asset"), usual_mark=".")


def _record(asset: Element) -> Record:
    place = asset.find("location")
    costs = {cost.get("type", ""): cost.get("value", "") for cost in asset.iterfind("costs/cost")}
    return {
        "lon": "",
        "lat": "",
        **asset.attrib,
        **costs,
        **({} if place is None else place.attrib),
    }


class _Costs:
    """An exposure's cost types. A cost is for the whole asset, a building or a unit of area."""

    def __init__(self, root: Element, query: Query) -> None:
        area = root.find(".//conversions//area")
        per_building = area is not None and area.get("type") == "per_asset"
        factors = {
            "aggregated": [],
            "per_asset": ["number"],
            "per_area": ["area", "number"] if per_building else ["area"],
        }
        self.kinds: dict[str, list[str]] = {}
        for cost in root.iterfind(".//costTypes/costType"):
            if (kind := cost.get("type", "aggregated")) not in factors:
                raise InputError(
                    f"The {query.field} file has costs of the unknown type {kind[:60]!r}. "
                    f"Use {', '.join(factors)}.",
                    query.field,
                )
            self.kinds[cost.get("name", "")] = factors[kind]

    def totalled(self, asset: Record) -> Record:
        """Return the asset with its costs as totals, and without `area`."""
        sizes = {"number": asset.setdefault("number", 1), "area": asset.pop("area", "")}
        for name, cost in asset.items():
            if self.kinds.get(name) and cost != "":
                try:
                    asset[name] = math.prod(
                        map(float, [cost, *map(sizes.__getitem__, self.kinds[name])])
                    )
                except ValueError:
                    asset[name] = " × ".join(
                        map(str, [cost, *(sizes[k] or "?" for k in self.kinds[name])])
                    )
        return asset
