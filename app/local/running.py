"""Runs a job here, and says how it went."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from app.settings import Settings
from cesim_core.errors import InputError
from cesim_core.mapping.inputs.default_calibration import with_default_calibration
from cesim_core.mapping.job import map_plan, plan_of
from cesim_core.mapping.report import Report, Rows
from cesim_core.mapping.request import JobRequest, parse_request
from cesim_core.mapping.result import Result, check_empty
from cesim_core.mapping.submission import Submission
from cesim_core.mapping.summary import Summary
from cesim_core.notices import Notice

_REASONS_SHOWN = 8


def read_request(given: str) -> JobRequest:
    return parse_request(given if given.lstrip().startswith("{") else Path(given).read_bytes())


def run_here(
    submission: Submission,
    out: Path,
    settings: Settings,
    notices: Sequence[Notice] = (),
    *,
    figure: bool,
) -> None:
    if submission.request.webhook:
        raise InputError("A webhook needs the service. Leave it out.", "webhook")
    check_empty(out)
    submission = with_default_calibration(submission)
    for file in submission.files:
        if file.role and file.name:
            print(f"{file.role:<22}{file.name}", flush=True)
    plan = plan_of(submission.seeded(), settings.limits)
    plan = replace(plan, notices=(*notices, *plan.notices))
    with progress_bar() as bar:
        task = bar.add_task("Mapping", total=1)
        result = Result(map_plan(plan, threads=settings.threads))
        report = result.write(
            out, figures=figure, progress=lambda done: bar.update(task, completed=done)
        )
        bar.update(task, completed=1)
    summarize(report, out)


def progress_bar() -> Progress:
    return Progress(console=Console(stderr=True))


def summarize(report: Report, out: Path) -> None:
    if severe := [printable(n.text) for n in report.notices if n.level == "severe"]:
        print("THIS MAP IS LIKELY WRONG:", *severe, sep="\n  ")
    rows, columns = report.request["grid"]["shape"]
    print(
        f"{report.stations.used:,} of {report.stations.read:,} stations, {rows} × {columns} cells, "
        f"{report.request['realizations']:,} realizations, in {report.timings['total']:.1f} s."
    )
    for line in _dropped(report.stations):
        print(" ", printable(line))
    for notice in report.notices:
        if notice.level != "severe":
            print("Warning:" if notice.level == "warning" else "Note:", printable(notice.text))
    for line in _losses(report.summary) if report.summary else ():
        print(printable(line))
    print(f"Saved in {out.resolve()}:")
    for path in sorted(out.iterdir()):
        print(f"  {path.name}")


def _losses(summary: Summary) -> Iterator[str]:
    """Yield a line for the loss and for the damage, each with what it leaves out."""
    for loss_type, damage in (summary.damage or {}).items():
        states = ", ".join(f"{state} {one.mean:,.1f}" for state, one in damage.states.items())
        yield f"Expected buildings by {loss_type} damage: {states}."
        yield from (f"  Left out, {lack.reason}: {lack.assets:,}" for lack in damage.left_out)
    if losses := summary.losses:
        total = losses.total
        digits = 0 if total.p95 >= 1000 else 2  # Values may be in millions.
        mean, low, high, value = (
            f"{amount:,.{digits}f}" for amount in (total.mean, total.p05, total.p95, total.value)
        )
        yield f"Mean loss {mean} of a value of {value}. 90% range: {low} to {high}."
        for lack in losses.left_out:
            worth = "" if lack.value is None else f", worth {lack.value:,.{digits}f}"
            yield f"  Left out, {lack.reason}: {lack.assets:,}{worth}"


def _dropped(stations: Rows) -> Iterator[str]:
    """Yield a line with a few ids for each reason to drop stations, the commonest first."""
    by_reason = defaultdict(list)
    for row in stations.dropped:
        # Each station that is set aside has figures of its own, which a notice gives.
        by_reason["set aside" if row.set_aside else row.reason].append(row.id)
    groups = sorted(by_reason.items(), key=lambda group: -len(group[1]))
    for reason, ids in groups[:_REASONS_SHOWN]:
        shown = ids if len(ids) <= 3 else [*ids[:3], "…"]
        yield f"{len(ids):,} dropped: {reason} ({', '.join(shown)})"
    if rest := sum(len(ids) for _, ids in groups[_REASONS_SHOWN:]):
        yield f"{rest:,} dropped for other reasons, which report.json lists"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
