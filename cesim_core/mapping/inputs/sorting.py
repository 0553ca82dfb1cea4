"""From files of any role to a submission. The service, the command and the library use it."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats.containers import parse_json
from cesim_core.formats.preview import preview
from cesim_core.formats.recognising import Finding, Sent, content_of, recognise, unpacked
from cesim_core.formats.recognising.names import is_shakemap_product
from cesim_core.formats.roles import ROLES, SHAKING_ROLES, Role
from cesim_core.formats.table import ReadOptions
from cesim_core.formats.text import first_character
from cesim_core.mapping.inputs import roles
from cesim_core.mapping.inputs.roles import Doubtful, RoleContext, Unclear
from cesim_core.mapping.inputs.station_table import has_operators_table
from cesim_core.mapping.limits import Limits
from cesim_core.mapping.request import JobRequest, parse_request
from cesim_core.mapping.submission import File, Submission, naming
from cesim_core.priors.needs import unused_in_folder

FIELD = "files"
# A request among the files may list some thousand stations. More go in a file of their own.
_MAX_REQUEST_BYTES = 2**20
# Each is read whole to tell what it holds.
_MAX_RASTERS = 32
_NAME_LENGTH = 200
# Where a ShakeMap's folder has several files of one role, such as rock_grid.xml too.
_USUAL_NAMES = ("grid.xml", "uncertainty.xml", "info.json")
_ORIGIN_ROLES = ("rupture", "shakemap_info", "shakemap_grid")
_SHAKEMAP_ROLES = {"shakemap_grid", "shakemap_uncertainty", "shakemap_info"}
_ASSETS_AS_STATIONS = Doubtful(
    "stations", "it has columns of a list of assets. If it is one, send it as `sites`"
)


@dataclass(frozen=True)
class Sorted:
    """The files with their roles. `questions` has those that are unclear, by their index."""

    request: JobRequest
    files: tuple[File, ...]
    questions: Mapping[int, Unclear]
    request_file: dict[str, Any]  # The options that a request among the files states by itself.

    def submission(self) -> Submission:
        if self.questions:
            place, unclear = next(iter(self.questions.items()))
            raise InputError(f"{self.files[place].name} {_question(unclear)}", FIELD)
        return Submission(self.request, self.files)

    def value_columns(self) -> list[list[str]]:
        """Return for each file the columns that a plain job could map. Only stations have any."""
        options = ReadOptions(**self.request.station_file.model_dump())
        tables = (f.role == "stations" and preview(f.data, FIELD, options) for f in self.files)
        return [table.numeric_headers if table else [] for table in tables]


@dataclass(frozen=True)
class _PassedOver:
    reason: str
    doubtful: bool = False


_Verdict = Role | Unclear | Doubtful | _PassedOver


def sort_files(
    request: JobRequest, named: Sequence[File], loose: Sequence[Sent], limits: Limits
) -> Sorted:
    """Return the files with their roles. `named` have theirs already, and `loose` do not."""
    named = [replace(file, name=_printable(file.name)) for file in named]
    for role in ROLES:
        if sum(file.role == role for file in named) > 1 and not ROLES[role].repeatable:
            raise InputError(f"The part {role} was sent twice.", role)
    numbered = [replace(file, name=file.name or f"file {n}") for n, file in enumerate(loose, 1)]
    sent = [replace(file, name=_printable(file.name)) for file in unpacked(numbered, FIELD)]
    findings = list(_recognised(sent, request, limits))
    stated: dict[str, Any] = {}
    if requests := [file for file, f in zip(sent, findings, strict=True) if f.role == "request"]:
        file, given = min(requests, key=_preference), request
        stated = _keys_of_request(file)
        with naming(file.name):
            keys = merged(stated, given.model_dump(mode="json", exclude_unset=True))
            request = parse_request(json.dumps(keys))
        if request.station_file != given.station_file:
            findings = list(_recognised(sent, request, limits))
    options = {key: value for key, value in stated.items() if key not in ("stations", "sites")}

    verdicts = _verdicts(request, named, sent, findings)
    verdicts = _without_repeats(named, sent, verdicts)
    verdicts = _of_use(request, named, sent, verdicts)
    files = [_file(file, verdict) for file, verdict in zip(sent, verdicts, strict=True)]
    questions = {n: verdict for n, verdict in enumerate(verdicts) if isinstance(verdict, Unclear)}
    # Later readings replace earlier ones, and a file that was singled out is the later.
    every = (*files, *named)
    return Sorted(_with_depth(request, every), every, questions, options)


def _with_depth(request: JobRequest, files: Sequence[File]) -> JobRequest:
    """Return the request with the default depth written out, if no file can give another.

    Stored digests and the job's report both have the depth of such an origin.
    """
    origin, has_file = request.origin, any(file.role in _ORIGIN_ROLES for file in files)
    if has_file or not (origin and origin.point()) or origin.has_depth:
        return request
    origin = origin.model_copy(update={"depth_km": origin.depth_km})
    return request.model_copy(update={"origin": origin})


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Return two requests as one. `over` wins key by key, inside nested objects too."""
    both = {
        key: merged(base[key], value)
        for key, value in over.items()
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
    }
    return {**base, **over, **both}


def _printable(name: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in name[-_NAME_LENGTH:])


def _recognised(sent: list[Sent], request: JobRequest, limits: Limits) -> Iterator[Finding]:
    options, rasters = ReadOptions(**request.station_file.model_dump()), 0
    for file in sent:
        try:
            finding = recognise(file, options, JobRequest.model_fields.keys(), limits.cells)
        except InputError as error:
            raise type(error)(f"{file.name}: {error}", FIELD) from None
        if (rasters := rasters + finding.was_decoded) > _MAX_RASTERS:
            raise TooLargeError(f"More than {_MAX_RASTERS} files are rasters. Send fewer.", FIELD)
        yield finding


def _keys_of_request(file: Sent) -> dict[str, Any]:
    with naming(file.name):
        if len(text := content_of(file, FIELD)) > _MAX_REQUEST_BYTES:
            raise TooLargeError("Send a request this large as the part `request`.", FIELD)
        base = parse_request(json.dumps(parse_json(text, "request")))
        if base.webhook:  # A folder may be someone else's.
            raise InputError(
                "Give a webhook in the part `request`, not among the files.", "webhook"
            )
        return base.model_dump(mode="json", exclude_unset=True)


def _verdicts(
    request: JobRequest, named: Sequence[File], sent: list[Sent], findings: list[Finding]
) -> list[_Verdict]:
    findings = _with_keyed_tables(named, sent, findings)
    known = {file.role for file in named} | {finding.role for finding in findings}
    tables = [(file, f.table) for file, f in zip(sent, findings, strict=True) if f.table]
    shaking = bool(request.ground_motion or request.origin or SHAKING_ROLES & known) or (
        not request.station_file.value_column and any(table.has_shaking for _, table in tables)
    )
    readings = [t for file, t in tables if roles.holds_readings(file, t, request, shaking)]
    listed = readings or request.stations or {"stations", "shakemap_uncertainty"} & known
    is_named = bool(request.stations) or any(file.role == "stations" for file in named)
    context = RoleContext(request, shaking, bool(listed), is_named)
    has_shakemap = bool(_SHAKEMAP_ROLES & known) or any(
        file.path.name == "stationlist.json" for file in sent
    )

    def verdict(file: Sent, finding: Finding) -> _Verdict:
        found: _Verdict
        if finding.role:
            return finding.role
        if finding.raster:
            found = roles.role_of_raster(file, finding.raster, context)
        elif table := finding.table:
            found = roles.role_of_table(file, table, context)
            if found == "stations":
                return roles.differs_from(table, readings[: readings.index(table)]) or found
            # With nothing else to map, the reader of stations says best what the table lacks.
            alone = not (context.has_readings or file.in_folder) and len(tables) == 1
            if alone and (not shaking or table.has_shaking):
                return _ASSETS_AS_STATIONS if roles.lists_assets(table) else "stations"
        elif not finding.may_hold_data:
            return _PassedOver(finding.what)
        elif has_shakemap and is_shakemap_product(file.name):
            return _PassedOver("another product of the same ShakeMap")
        else:
            found = Unclear((), f"is {finding.what}")
        if isinstance(found, Unclear) and file.in_folder and not found.could_change_map:
            return _PassedOver(f"it {_question(found)}".rstrip("."), True)
        return found

    return [verdict(file, finding) for file, finding in zip(sent, findings, strict=True)]


def _with_keyed_tables(
    named: Sequence[File], sent: list[Sent], findings: list[Finding]
) -> list[Finding]:
    """Return the findings with roles for the tables that have ids in place of coordinates."""
    pairs = list(zip(sent, findings, strict=True))
    has_table = (
        has_operators_table()
        or any(file.role == "station_table" for file in named)
        or any(f.table and roles.is_station_table(file, f.table) for file, f in pairs)
    )
    return [
        replace(f, role=roles.role_of_keyed(file, f.keyed, has_table)) if f.keyed else f
        for file, f in pairs
    ]


def _without_repeats(
    named: Sequence[File], sent: list[Sent], verdicts: list[_Verdict]
) -> list[_Verdict]:
    """Return the verdicts with repeated files passed over. Refuse two files for one role."""
    order = sorted(range(len(sent)), key=lambda n: _preference(sent[n]))
    taken: list[tuple[Role, Sent, bytes]] = []
    result = list(verdicts)
    for n in order:
        file, role = sent[n], _role_in(verdicts[n])
        if role is None:
            continue
        digest = hashlib.sha256(content_of(file, FIELD)).digest()
        rivals = [(other, same) for own, other, same in taken if own == role]
        if not ROLES[role].repeatable and any(other.role == role for other in named):
            if not file.in_folder:
                raise InputError(f"{file.name} is a second file for `{role}`. Send one.", FIELD)
            result[n] = _PassedOver(f"another file is named as `{role}`")
        elif twin := next((other for other, same in rivals if same == digest), None):
            # The order of station files matters, so one that was sent twice may be meant.
            if role != "stations" or file.in_folder:
                result[n] = _PassedOver(f"the same as {twin.name}")
        elif role == "stations":
            if whole := next((other for other, _ in rivals if _repeats(file, other)), None):
                result[n] = _PassedOver(f"{whole.name} has its stations")
        elif rivals and not ROLES[role].repeatable:
            first = rivals[0][0]
            if not (file.in_folder and _preference(first)[:2] < _preference(file)[:2]):
                raise InputError(
                    f"{first.name} and {file.name} are both for `{role}`. Send one of them, as the "
                    f"part `{role}` ({_flag(role)}) if the other is to stay in its folder.",
                    FIELD,
                )
            result[n] = _PassedOver(f"{first.name} is taken as `{role}`")
        if result[n] == verdicts[n]:
            taken.append((role, file, digest))
    return result


def _preference(file: Sent) -> tuple[bool, bool, bool, int]:
    name = file.path.name.removesuffix(".zip")
    return file.in_folder, name not in _USUAL_NAMES, not name.endswith(".json"), len(file.name)


def _repeats(file: Sent, other: Sent) -> bool:
    """Return whether the file is a source or a copy of `other`, a ShakeMap stationlist.json."""
    if other.path.name != "stationlist.json" or first_character(other.data) != "{":
        return False
    stem = file.path.name.partition(".")[0]
    is_input = file.in_folder and stem.endswith("_dat")
    return is_input or (stem == "stationlist" and file.path.suffix in (".xml", ".txt"))


def _of_use(
    request: JobRequest, named: Sequence[File], sent: list[Sent], verdicts: list[_Verdict]
) -> list[_Verdict]:
    """Return the verdicts with a folder's files for other priors than the job's passed over."""
    meant = {file.role for file in named}
    meant |= {
        v
        for file, v in zip(sent, verdicts, strict=True)
        if isinstance(v, str) and not file.in_folder
    }
    present = meant | {verdict for verdict in verdicts if isinstance(verdict, str)}
    unused, why = unused_in_folder(request.ground_motion, present, meant)
    return [
        _PassedOver(why) if file.in_folder and verdict in unused else verdict
        for file, verdict in zip(sent, verdicts, strict=True)
    ]


def _file(file: Sent, verdict: _Verdict) -> File:
    if isinstance(verdict, _PassedOver):
        return File(None, b"", file.name, verdict.reason, verdict.doubtful)
    if isinstance(verdict, Doubtful):
        return File(verdict.role, file.data, file.name, verdict.reason, doubtful=True)
    if isinstance(verdict, Unclear):
        return File(None, b"", file.name, f"it {verdict.why}", True)
    return File(verdict, b"" if verdict == "request" else file.data, file.name)


def _role_in(verdict: _Verdict) -> Role | None:
    if isinstance(verdict, Doubtful):
        return verdict.role
    return verdict if isinstance(verdict, str) else None


def _question(unclear: Unclear) -> str:
    if not unclear.roles:
        return f"{unclear.why}."
    ways = " or ".join(f"`{role}` ({_flag(role)})" for role in unclear.roles)
    return f"{unclear.why}. Say what it is for, by sending it as the part {ways}."


def _flag(role: Role) -> str:
    return f"--{role.replace('_', '-')}"
