"""A request with its files."""

import hashlib
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Self

from cesim_core.errors import InputError
from cesim_core.formats.roles import ROLES, Role
from cesim_core.mapping.report import InputFile
from cesim_core.mapping.request import JobRequest

# The roles whose bytes a job keeps and reads. A request is parsed as it arrives.
PARTS = tuple(name for name in ROLES if name != "request")
_NAMES_SHOWN = 5


@dataclass(frozen=True)
class File:
    """A file with its role. One with no role was passed over, and is kept without its bytes."""

    role: Role | None
    data: bytes
    name: str = ""
    reason: str = ""  # Why it was passed over, or why its role is in doubt.
    doubtful: bool = False  # Whether its sender may have meant something else.
    is_default: bool = False  # The operator's setting gave it, and not the job's sender.

    @property
    def described(self) -> InputFile:
        return InputFile(name=self.name, role=self.role, reason=self.reason or None)


@dataclass(frozen=True)
class Submission:
    """A request and its files, in their order of arrival."""

    request: JobRequest
    files: tuple[File, ...] = ()

    @classmethod
    def of(
        cls, request: JobRequest, stations: Iterable[bytes] = (), parts: Mapping[str, bytes] = {}
    ) -> Self:
        """Return a submission of files that have roles but no names."""
        others = (File(part, data) for part, data in parts.items())
        return cls(request, (*(File("stations", data) for data in stations), *others))

    @property
    def parts(self) -> list[str]:
        """Return the role of each file that is read, the stations first."""
        roles = [file.role for file in self.files if file.role and file.role in PARTS]
        return sorted(roles, key=lambda role: role != "stations")

    def files_for(self, role: Role) -> list[File]:
        return [file for file in self.files if file.role == role]

    def without(self, role: Role) -> Self:
        return replace(self, files=tuple(file for file in self.files if file.role != role))

    def seeded(self, seed: int | None = None) -> Self:
        """Return it with a seed: its own, or else `seed`, or else one that JavaScript can hold."""
        if self.request.seed is not None:
            return self
        seed = secrets.randbits(53) if seed is None else seed
        return replace(self, request=self.request.model_copy(update={"seed": seed}))

    def digest(self) -> str:
        """Return a hash of the request and the files sent. Stored digests rely on this text."""
        sent = [file for file in self.files if file.role in PARTS and not file.is_default]
        found = [(file.role, hashlib.sha256(file.data).digest()) for file in sent]
        hashes = [digest for role, digest in found if role == "stations"]
        named = sorted(pair for pair in found if pair[0] != "stations")
        text = repr((self.request.model_dump_json(), hashes, named))
        return hashlib.sha256(text.encode()).hexdigest()

    def with_stations_of(self, more: "Submission") -> Self:
        """Return it with more stations. Lists become files, so that their order is kept."""
        files = (*self.files, *self._listed(), *more.files, *more._listed())
        request = self.request.model_copy(update={"stations": []})
        return replace(self, request=request, files=files)

    def _listed(self) -> list[File]:
        listed = self.request.model_dump_json(include={"stations"}, exclude_none=True)
        return [File("stations", listed.encode())] if self.request.stations else []


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before the message of any InputError raised in the block."""
    try:
        yield
    except InputError as error:
        error.name_file(name)
        raise


@contextmanager
def naming_by_role(files: Sequence[File] | Sequence[InputFile]) -> Iterator[None]:
    """Put before an InputError's message the names of the files that have the role at fault."""
    try:
        yield
    except InputError as error:
        names = [file.name for file in files if file.role == error.field and file.role]
        error.name_file(*names if len(names) <= _NAMES_SHOWN else ())
        raise
