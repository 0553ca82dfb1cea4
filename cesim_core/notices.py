"""What a job has to tell its user, in words and by a code that programs can rely on."""

from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel, ConfigDict

_GRAVITY = {"severe": 0, "warning": 1, "info": 2}


class Notice(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    code: str
    """The same in every release, whatever becomes of the text."""
    level: Literal["info", "warning", "severe"]
    """`info`: what was chosen. `warning`: what may be off. `severe`: the map is likely wrong."""
    text: str


Notices = tuple[Notice, ...]


def info(code: str, text: str) -> Notice:
    return Notice(code=code, level="info", text=text)


def warning(code: str, text: str) -> Notice:
    return Notice(code=code, level="warning", text=text)


def severe(code: str, text: str) -> Notice:
    return Notice(code=code, level="severe", text=text)


def gravest_first(notices: Iterable[Notice]) -> list[Notice]:
    """Return the notices without repeats, the gravest first."""
    return sorted(dict.fromkeys(notices), key=lambda notice: _GRAVITY[notice.level])


def texts(notices: Iterable[Notice]) -> list[str]:
    return [notice.text for notice in notices]
