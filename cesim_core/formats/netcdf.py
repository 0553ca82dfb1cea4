"""Writes NetCDF-4, with the realizations appended as they come."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cesim_core.numerics.arrays import Floats


class Variable(NamedTuple):
    """A variable in the form that xarray takes. One named like its dimension is a coordinate."""

    dimensions: tuple[str, ...]
    values: Any  # None for float32 values that come later, along the first dimension.
    attributes: Mapping[str, Any]


@contextmanager
def write_netcdf(
    path: Path,
    coordinates: Mapping[str, Variable],
    variables: Iterator[tuple[str, Variable]],
    attributes: Mapping[str, Any],
) -> Iterator[Callable[[Floats], None]]:
    """Yield a function that takes batches of the later values: (steps, variables, ...)."""
    import h5netcdf  # Few jobs need it, and it is slow to load.

    # Network disks often have no locks, and nobody else knows of the file yet.
    with h5netcdf.File(path, "w", locking=False) as file:
        file.attrs.update(_as_characters(attributes))
        file.dimensions = {name: len(v.values) for name, v in coordinates.items() if v.dimensions}
        later, written = [], 0
        for name, (dimensions, values, about) in itertools.chain(coordinates.items(), variables):
            if name in coordinates:
                stored = file.create_variable(name, dimensions, data=values)
            else:
                stored = file.create_variable(name, dimensions, "f4", values, np.float32("nan"))
            stored.attrs.update(_as_characters(about))
            if values is None:
                later.append(stored)

        def append(batch: Floats) -> None:
            nonlocal written
            for number, stored in enumerate(later):
                stored[written : written + len(batch)] = batch[:, number]
            written += len(batch)

        yield append


def _as_characters(attributes: Mapping[str, Any]) -> dict[str, Any]:
    """Return texts as arrays of characters. Some readers do not take NetCDF-4's own strings."""
    return {
        key: np.bytes_(value.encode()) if isinstance(value, str) else value
        for key, value in attributes.items()
        if not isinstance(value, str) or value
    }
