"""What counts as a change to an event."""

import hashlib
import sys
from collections.abc import Iterator
from dataclasses import astuple, replace

import numpy as np

from app.events.record import Record
from cesim_core.mapping.inputs.stations import REPLACED
from cesim_core.mapping.plan import Plan
from cesim_core.mapping.submission import Submission


def compare(
    record: Record, plan: Plan, submission: Submission, source: str | None
) -> tuple[str, bool]:
    """Return a digest of what would be mapped, and whether the newest version maps the same."""
    content, *earlier_forms = _digests(plan, submission)
    same = record.content in (content, *earlier_forms)
    if source and not same and record.versions and record.versions[-1].source == source:
        # A ShakeMap that was filed without its info.json is still the same ShakeMap.
        same = record.content in _digests(plan, submission.without("shakemap_info"))
    return content, same


def _digests(plan: Plan, submission: Submission) -> Iterator[str]:
    """Yield a digest of what is mapped, and then those that earlier releases may have stored.

    It is the same in whatever order and files the stations came, and however the rupture's files
    are written: some programs rewrite them with a new time stamp.
    """
    table = plan.readings.table
    columns = [table.x, table.y, table.vs30, *table.values.values(), *table.sigmas.values()]
    columns += table.covariates.values()
    for _, model in sorted(table.predictions.items()):
        columns += [model.ln_median, model.tau, model.phi]
    numbers = np.column_stack(columns).tolist()
    # Rows without ids are numbered, and those numbers would make their order count.
    numbered = {str(row) for row in range(table.read)}.issuperset(table.ids)
    ids = [""] * len(table.ids) if numbered else table.ids
    rows = sorted(map(repr, zip(ids, table.names, numbers, strict=True)))
    # A station that cannot be used counts too: only a new version can tell its sender why.
    dropped = sorted({(row.id, row.reason) for row in table.dropped if row.reason != REPLACED})
    request = submission.request.model_copy(update={"stations": []})
    rest = replace(submission, request=request).without("stations")

    def digest(*others: object) -> str:
        return hashlib.sha256(repr((rows, dropped, table.geographic, *others)).encode()).hexdigest()

    with np.printoptions(threshold=sys.maxsize, precision=12):
        parsed = repr(astuple(plan.rupture)) if plan.rupture else None
    yield digest(rest.without("rupture").digest(), parsed)
    yield digest(rest.digest())
