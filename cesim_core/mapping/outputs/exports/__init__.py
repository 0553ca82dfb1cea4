"""The table of exports, read by the request, OpenAPI, the command, the disk estimate and page."""

from typing import TYPE_CHECKING

from cesim_core.errors import InputError
from cesim_core.mapping.outputs.exports.at_sites import OASIS, OPENQUAKE, SIMCENTER
from cesim_core.mapping.outputs.exports.on_grid import NETCDF, SHAKEMAP
from cesim_core.mapping.outputs.exports.record import Export

if TYPE_CHECKING:
    from cesim_core.mapping.plan import Plan

EXPORTS = {export.name: export for export in (OPENQUAKE, OASIS, SIMCENTER, NETCDF, SHAKEMAP)}


def chosen_exports(plan: "Plan") -> list[Export]:
    """Return the exports that the request lists, or else the defaults that the job can give."""
    if (names := plan.options.exports) is not None:
        return [export for name, export in EXPORTS.items() if name in names]
    return [one for one in EXPORTS.values() if one.is_default and not one.obstacle(plan)]


def check_exports(plan: "Plan") -> None:
    for name in plan.options.exports or ():
        if reason := EXPORTS[name].obstacle(plan):
            raise InputError(f'The "{name}" export {reason}, or leave it out.', "exports")
