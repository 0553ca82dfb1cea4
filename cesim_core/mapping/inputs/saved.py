"""Inputs as bytes, which spare every task of a job the parsing of its large files.

They are a cache: what another release wrote, or what is damaged, loads as None, and the files are
then read again. Loading builds cesim's own values and arrays, and nothing else.
"""

import dataclasses
import io
import pickle
import zlib
from typing import Any

from pydantic import BaseModel

from cesim_core.mapping.inputs import Inputs
from cesim_core.version import __version__

_HEAD = f"cesim {__version__} inputs 1\n".encode()
_FOREIGN = {
    "affine.Affine",
    "numpy.dtype",
    "numpy.ndarray",
    "numpy._core.multiarray._reconstruct",
    "numpy._core.multiarray.scalar",
    "numpy._core.numeric._frombuffer",
    "pyproj.crs.crs.CRS",
}


def saved(inputs: Inputs) -> bytes:
    body = io.BytesIO()
    _Saver(body, protocol=5).dump(inputs)
    return b"".join([_HEAD, zlib.crc32(body.getbuffer()).to_bytes(4), body.getbuffer()])


def loaded(data: bytes) -> Inputs | None:
    file = io.BytesIO(data)
    head, checksum = file.read(len(_HEAD)), int.from_bytes(file.read(4))
    if head != _HEAD or checksum != zlib.crc32(memoryview(data)[file.tell() :]):
        return None
    try:
        inputs = _Loader(file).load()
    except (pickle.UnpicklingError, AttributeError, ImportError, TypeError):
        return None
    return inputs if isinstance(inputs, Inputs) else None


class _Saver(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Return how to pickle a dataclass: by its fields, without what it has cached."""
        if isinstance(value, type) or not dataclasses.is_dataclass(value):
            return NotImplemented
        return type(value), tuple(getattr(value, f.name) for f in dataclasses.fields(value))


class _Loader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if f"{module}.{name}" in _FOREIGN:
            return super().find_class(module, name)
        if module.startswith("cesim_core.") and name.isidentifier():
            found = super().find_class(module, name)
            ours = isinstance(found, type) and found.__module__ == module
            if ours and (dataclasses.is_dataclass(found) or issubclass(found, BaseModel)):
                return found
        raise pickle.UnpicklingError(f"{module}.{name} is no part of a job's inputs.")
