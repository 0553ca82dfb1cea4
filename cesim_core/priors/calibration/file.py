"""A calibration, and its file: a zip of JSON and NumPy arrays, with no pickle."""

import dataclasses
import hashlib
import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from cesim_core.errors import InputError
from cesim_core.formats.calibration import HEADER, is_calibration
from cesim_core.priors.calibration.archive import Archive
from cesim_core.priors.calibration.fit import Lattices, Solution
from cesim_core.priors.calibration.scaling import REGRESSORS

FORMAT_VERSION = 1
# Raise this when the default model's medians change, since a calibration corrects those.
MODEL_REVISION = 1
MAX_BYTES = 2**28  # Unpacked.
FIELD = "calibration"


@dataclass(frozen=True)
class Calibration:
    """What was learned from an archive of earthquakes.

    It keeps the archive's residuals, so that any earthquake can be taken out of it again.
    """

    archive: Archive
    lattices: Lattices
    solutions: dict[str, Solution]  # By measure.
    gains: dict[
        str, float
    ]  # The share by which held-out earthquakes' CRPS fell, where it is known.
    model_revision: int = MODEL_REVISION
    id: str = ""  # The start of its file's SHA-256, once it has been read from one.


def write_calibration(calibration: Calibration) -> bytes:
    arrays: list[Any] = []
    header = {"format_version": FORMAT_VERSION, "calibration": _encoded(calibration, arrays)}
    members = {HEADER: json.dumps(header).encode()}
    for number, array in enumerate(arrays):
        content = io.BytesIO()
        np.save(content, _compact(array))
        members[f"{number}.npy"] = content.getvalue()
    output = io.BytesIO()
    with zipfile.ZipFile(output, "w") as file:
        for name, data in members.items():  # With no date, the same archive gives the same bytes.
            file.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return output.getvalue()


def read_calibration(data: bytes) -> Calibration:
    if not is_calibration(data):
        raise InputError("This is not a calibration. `cesim calibrate` writes one.", FIELD)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as file:
            if sum(member.file_size for member in file.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to over {MAX_BYTES:,} bytes")
            header = json.loads(file.read(HEADER))
            if (version := header["format_version"]) == FORMAT_VERSION:
                calibration: Calibration = _decoded(header["calibration"], Calibration, file)
                _check(calibration)
                return dataclasses.replace(calibration, id=hashlib.sha256(data).hexdigest()[:12])
    except _DAMAGE as error:
        raise InputError(
            f"The calibration is damaged ({error!s:.100}). Copy it again, or make it anew.",
            FIELD,
        ) from None
    raise InputError(
        f"The calibration has format version {version!r:.20}, and this release reads version "
        f"{FORMAT_VERSION}. Upgrade cesim, or run `cesim calibrate` with this release.",
        FIELD,
    )


_DAMAGE = (
    zipfile.BadZipFile, zlib.error, EOFError, MemoryError, RuntimeError,
    AttributeError, LookupError, TypeError, ValueError,
)  # fmt: skip


def _compact(array: Any) -> Any:
    """Return the array in single precision, unless it holds times, which need double."""
    is_small = array.dtype.kind == "f" and not np.any(np.abs(array) > 1e6)
    return array.astype(np.float32) if is_small else array


def _encoded(value: Any, arrays: list[Any]) -> Any:
    """Return the value as JSON, with each array moved to `arrays` and replaced by its number."""
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return len(arrays) - 1
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: _encoded(item, arrays) for key, item in value.items()}
    return [_encoded(item, arrays) for item in value] if isinstance(value, list) else value


def _decoded(value: Any, kind: Any, file: zipfile.ZipFile) -> Any:
    """Return the value of this annotated type, from what `_encoded` made of it."""
    if kind in (str, bool, int, float):
        return kind(value)
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        kinds = get_type_hints(kind)
        return kind(**{name: _decoded(value[name], kinds[name], file) for name in kinds})
    if get_origin(kind) is dict:
        return {key: _decoded(item, get_args(kind)[1], file) for key, item in value.items()}
    if get_origin(kind) is list:
        return [_decoded(item, get_args(kind)[0], file) for item in value]
    array = np.load(io.BytesIO(file.read(f"{value}.npy")), allow_pickle=False)
    return array.astype(float) if array.dtype.kind == "f" else array


def _check(calibration: Calibration) -> None:
    """Raise ValueError unless the arrays fit each other, and all that is applied is finite."""
    archive, lattices = calibration.archive, calibration.lattices
    origins, sensors, count = archive.origins, archive.sensors, len(REGRESSORS)
    events, stations, records = len(origins.name), len(sensors.id), len(archive.event)
    shapes: list[tuple[Any, tuple[int, ...]]] = [
        (a, (events,)) for a in (origins.lon, origins.lat, origins.depth_km, origins.magnitude)
    ]
    shapes += [
        (a, (stations,)) for a in (sensors.lon, sensors.lat, sensors.vs30, sensors.is_current)
    ]
    shapes += [(archive.r_km, (records,)), (np.nan_to_num(origins.time), (events,))]
    shapes += [(origins.lon[archive.event], (records,)), (sensors.lon[archive.station], (records,))]
    for measure, one in calibration.solutions.items():
        shapes += [(one.beta, (count,)), (one.beta_covariance, (count, count))]
        shapes += [(a, (stations,)) for a in (one.own, one.variance, one.scatter, one.records)]
        shapes += [(np.array([one.event_sd, one.own_sd, one.record_sd]), (3,))]
        shapes += [(np.nan_to_num(archive.residuals[measure]), (records,))]
        fields = zip([*lattices.source, *lattices.site], [*one.source, *one.site], strict=True)
        for lattice, field in fields:
            shapes += [(a, lattice.nodes.shape) for a in (field.mean, field.explained)]
    if not all(array.shape == shape and np.isfinite(array).all() for array, shape in shapes):
        raise ValueError("its arrays do not fit each other")
