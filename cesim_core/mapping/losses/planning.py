"""The part of a job's plan that its curves decide."""

from cesim_core.mapping.inputs.curves import Curves
from cesim_core.mapping.inputs.sites import Sites
from cesim_core.mapping.losses.notices import portfolio_notices
from cesim_core.mapping.losses.portfolio import Portfolio, make_portfolio
from cesim_core.mapping.losses.spec import LossSpec
from cesim_core.mapping.report import Layer
from cesim_core.mapping.request import Options
from cesim_core.notices import Notices, info
from cesim_core.priors import PriorModel

MAX_ROWS_UNASKED = 10_000_000  # Some 500 MB of OpenQuake's CSV, which takes longer than the job.


def plan_losses(
    options: Options, curves: Curves, sites: Sites, layers: list[Layer], prior: PriorModel
) -> tuple[Options, Portfolio, Notices]:
    """Return the options with their defaults for losses, the portfolio, and their notices."""
    options = options.model_copy(update={"losses": (spec := options.losses or LossSpec())})
    portfolio = make_portfolio(curves, sites, spec, prior.component)
    notices = tuple(portfolio_notices(portfolio, sites, layers, prior.component))
    rows = len(sites.lon) * options.realizations
    if options.keep_site_realizations is not None or rows <= MAX_ROWS_UNASKED:
        return options, portfolio, notices
    text = (
        f"The {rows:,} rows of shaking by asset and realization are tallied, but not kept. Set "
        "keep_site_realizations to have sites.parquet and the default export."
    )
    options = options.model_copy(update={"keep_site_realizations": False})
    return options, portfolio, (*notices, info("site_realizations_not_kept", text))
