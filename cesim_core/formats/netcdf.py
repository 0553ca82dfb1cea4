"""NetCDF-4 out. It is HDF5 in which each dimension is a dimension scale, so h5py can write it."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cesim_core.numerics.arrays import Floats


class Variable(NamedTuple):
    """As xarray takes it. A variable that is named like its one dimension is its coordinate."""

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
    import h5py  # Few jobs need it, and it is slow to load.

    # Network disks often have no locks, and nobody else knows of the file yet.
    with h5py.File(path, "w", track_order=True, locking=False) as file:
        _describe(file, attributes)
        later, steps = [], itertools.count()

        def add(name: str, variable: Variable) -> Any:
            if variable.values is None:
                shape = [len(file[dimension]) for dimension in variable.dimensions]
                later.append(dataset := file.create_dataset(name, shape, "f4", track_order=True))
            else:
                dataset = file.create_dataset(name, data=variable.values, track_order=True)
            _describe(dataset, variable.attributes)
            return dataset

        for name, variable in coordinates.items():
            dataset = add(name, variable)
            if variable.dimensions:
                dataset.make_scale(name)
        for name, variable in variables:
            dataset = add(name, variable)
            _describe(dataset, {"_FillValue": np.array([np.nan], np.float32)})
            for axis, dimension in zip(dataset.dims, variable.dimensions, strict=True):
                axis.attach_scale(file[dimension])

        def append(batch: Floats) -> None:
            for values, step in zip(batch, steps, strict=False):
                for number, dataset in enumerate(later):
                    dataset[step] = values[number]

        yield append


def _describe(target: Any, attributes: Mapping[str, Any]) -> None:
    """Text as characters, which every reader takes, and not as HDF5's strings of any length."""
    import h5py

    for key, value in attributes.items():
        if not isinstance(value, str):
            target.attrs[key] = value
        elif text := value.encode():
            target.attrs.create(key, text, dtype=h5py.string_dtype("utf-8", len(text)))
