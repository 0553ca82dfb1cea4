"""What is expected of a field before its stations are seen, and what they then teach.

`base.PriorModel` is the interface, and `choose_prior` the one function that picks among its kinds.
No other code asks which kind a job has.
"""

from dataclasses import replace

from cesim_core.formats.stations.result import AS_GIVEN
from cesim_core.model.transforms import Transform
from cesim_core.priors.base import PriorFiles, PriorModel
from cesim_core.priors.calibration.applied import calibrated
from cesim_core.priors.ensemble import GmmEnsemble
from cesim_core.priors.fixed import ConstantPrior, PlainPrior, RasterPrior
from cesim_core.priors.published import PublishedGmm
from cesim_core.priors.shakemap import ShakeMapPrior
from cesim_core.priors.spec import GroundMotion
from cesim_core.priors.stations import ScreenedStations
from cesim_core.priors.terms import AS_PUBLISHED, LEARNED

__all__ = ["PriorFiles", "PriorModel", "choose_prior"]


def choose_prior(
    motion: GroundMotion | None, files: PriorFiles, crs: str, transform: Transform | None = None
) -> PriorModel:
    """Return the prior that a request asks for. `motion` has its model and correlation resolved.

    A request that names both its model and its correlation gets them just as published. Any other
    has its stations screened, and its prior widened for what is not known.
    """
    if motion is None:
        return PlainPrior(transform)
    model, learned = motion.prior.model, motion.correlation == "learned"
    if model == "shakemap":
        return ShakeMapPrior.of(motion, files)
    fixed = {"constant": ConstantPrior.of, "raster": RasterPrior.of}.get(model or "")
    if model != "auto" and not learned:
        return fixed(motion, files) if fixed else PublishedGmm.of(motion, files)
    stated = [component for component in files.stations.components if component != AS_GIVEN]
    if stated and not motion.component:
        commonest = max(sorted(set(stated)), key=stated.count)
        motion = motion.model_copy(update={"component": commonest})
    if fixed:
        return replace(fixed(motion, files), station_model=ScreenedStations())
    ensemble = GmmEnsemble.of(motion, files, crs, LEARNED if learned else AS_PUBLISHED)
    if files.calibration:
        return calibrated(ensemble, files.calibration, files.stations, crs)
    return ensemble
