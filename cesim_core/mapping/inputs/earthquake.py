"""The earthquake of a job, from its request and its files."""

from contextlib import suppress

from cesim_core.errors import InputError
from cesim_core.formats.rupture import Account, Standing, combined, iso_time, read_account
from cesim_core.formats.shakemap_grid import ShakeMapGrid
from cesim_core.formats.shakemap_info import ShakeMapInfo
from cesim_core.mapping.request.origin import Origin
from cesim_core.mapping.submission import Submission, naming
from cesim_core.notices import Notices
from cesim_core.shaking.rupture import Rupture, mechanism_of


def rupture_of(
    submission: Submission, grid: ShakeMapGrid | None, info: ShakeMapInfo | None
) -> tuple[Rupture | None, Notices]:
    accounts = {}
    if origin := submission.request.origin:
        accounts["`origin`"] = Account.of(Standing.REQUEST, _point(origin))
    for number, file in enumerate(submission.files_for("rupture"), 1):
        name = file.name or "The rupture file"
        with naming(file.name):
            accounts[f"{name} ({number})" if name in accounts else name] = read_account(file.data)
    if info and info.origin:
        accounts["ShakeMap's info.json"] = Account.of(Standing.INFO, info.origin)
    if grid:
        has_origin = any(account.origin for account in accounts.values())
        with suppress(*[InputError] * has_origin):
            accounts["ShakeMap's grid"] = Account.of(Standing.GRID, grid.rupture)
    with naming(""):  # Its messages name the files themselves.
        return combined(accounts) if accounts else (None, ())


def _point(origin: Origin) -> Rupture:
    return Rupture(
        origin.magnitude,
        origin.lon,
        origin.lat,
        origin.depth_km,
        "U" if origin.rake is None else mechanism_of(origin.rake),
        description=origin.description,
        setting=origin.setting,
        time=iso_time(origin.time),
    )
