"""Reuse of the costly setups: the embedding, and W1 with its error factors."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cesim_core.drawing.embedding import Embedding
from cesim_core.drawing.off_grid import OffGridWeights
from cesim_core.geometry.grid import Grid
from cesim_core.numerics.arrays import Floats

FORMAT_VERSION = 4  # Raise it with any change to what an entry holds or how it is computed.

Arrays = Mapping[str, NDArray[Any]]
Setup = TypeVar("Setup", Embedding, OffGridWeights)


class Cache(Protocol):
    """A store of named arrays by key, such as a dict. `get` returns None for a damaged entry."""

    def get(self, key: str, /) -> Arrays | None: ...

    def __setitem__(self, key: str, arrays: Arrays, /) -> None: ...


class Setups:
    """Setups from the cache, or built anew. `hits` says for each kind whether all were cached."""

    def __init__(self, cache: Cache | None) -> None:
        self._cache = cache
        self.hits: dict[str, bool] = {}

    def embedding(self, grid: Grid, recipe: object, build: Callable[[], Embedding]) -> Embedding:
        return self._fetch("embedding", repr((_geometry(grid), recipe)), build, _embedding)

    def weights(
        self, grid: Grid, recipe: object, points: Floats, build: Callable[[], OffGridWeights]
    ) -> OffGridWeights:
        places = hashlib.sha256(points.tobytes()).hexdigest()
        return self._fetch("weights", repr((_geometry(grid), recipe, places)), build, _weights)

    def _fetch(
        self, kind: str, recipe: str, build: Callable[[], Setup], unpack: Callable[[Arrays], Setup]
    ) -> Setup:
        key = f"v{FORMAT_VERSION}:{kind}:{hashlib.sha256(recipe.encode()).hexdigest()}"
        arrays = None if self._cache is None else self._cache.get(key)
        self.hits.setdefault(kind, True)
        if arrays is not None:
            return unpack(arrays)
        self.hits[kind] = False
        setup = build()
        if self._cache is not None:
            self._cache[key] = _pack(setup)
        return setup


def _geometry(grid: Grid) -> object:
    """Return all that distances depend on: the shape, the step and, on a sphere, the latitude."""
    latitude = grid.origin[0] if grid.is_geographic else None
    return grid.shape, [f"{step:.12g}" for step in grid.step_km()], latitude


_CSR = ("data", "indices", "indptr", "shape")


def _pack(setup: Embedding | OffGridWeights) -> Arrays:
    arrays: dict[str, NDArray[Any]] = {}
    for name in setup.__dataclass_fields__:
        value = getattr(setup, name)
        if sparse.issparse(value):
            arrays |= {f"{name}.{part}": np.asarray(getattr(value, part)) for part in _CSR}
        else:
            arrays[name] = np.asarray(value)
    return arrays


def _embedding(arrays: Arrays) -> Embedding:
    return Embedding(
        tuple(arrays["shape"].tolist()),
        tuple(arrays["torus"].tolist()),
        arrays["amplitudes"],
        arrays["blend"],
        arrays["smooth_factor"],
        float(arrays["covariance_error"]),
    )


def _weights(arrays: Arrays) -> OffGridWeights:
    def matrix(name: str) -> sparse.csr_array:
        *parts, shape = (arrays[f"{name}.{part}"] for part in _CSR)
        return sparse.csr_array(tuple(parts), shape=tuple(shape))

    return OffGridWeights(matrix("w1"), matrix("coupling"), arrays["gamma"])
