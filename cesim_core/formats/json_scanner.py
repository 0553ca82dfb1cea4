"""JSON from users, one value at a time, so that a million features are never held at once."""

import codecs
import json
import re
from collections.abc import Iterator
from typing import Any

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.ceilings import BLOCK_BYTES, exceeded

VALUE_MARKS = [b",", b"{", b"["]  # One stands before each value.
_NEXT = re.compile(r"[ \t\r\n]*(.?)", re.DOTALL)
_MAX_REPAIRS = 2000
# What ends this near the end of the window may go on beyond it, as a number can.
_MARGIN = 32


class JsonScanner:
    """A reader of UTF-8 JSON, value by value. It accepts NaN, since ShakeMap writes that.

    So is a backslash that starts no escape, as old ShakeMaps have in names; `repairs` counts them.
    """

    def __init__(self, data: bytes, field: str) -> None:
        self.repairs = 0
        self._data, self._field, self._read = data, field, 0
        self._text, self._at, self._lines, self._column = "", 0, 0, 0
        self._utf8 = codecs.getincrementaldecoder("utf-8")("replace")
        self._decoder = json.JSONDecoder(object_pairs_hook=self._without_repeats, strict=False)

    def peek(self) -> str:
        """Return the next character that is not white space, or "" at the end of the file."""
        while True:
            found = _NEXT.match(self._text, self._at)
            assert found
            self._at = found.start(1)
            if found[1] or not self._widen():
                return found[1]

    def value(self) -> Any:
        self.peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                cut = error.pos > len(self._text) - _MARGIN or error.msg.startswith("Unterminated")
                if not (cut and self._widen()):
                    self._repair(error)
            except InputError:
                raise
            except RecursionError:
                raise self._invalid("it is nested too deeply") from None
            except ValueError:
                raise self._invalid("it holds a number of thousands of digits") from None
            else:
                if end <= len(self._text) - _MARGIN or not self._widen():
                    self._at = end
                    return value

    def items(self) -> Iterator[Any]:
        """Yield the values of the list that comes next."""
        for _ in self._parts("[", "]"):
            yield self.value()

    def keys(self) -> Iterator[str]:
        """Yield the keys of the object that comes next. The caller must read each key's value."""
        for count, _ in enumerate(self._parts("{", "}")):
            if count == ceilings.MAX_COLUMNS:
                raise exceeded(self._field, count, "keys in its outer object")
            if self.peek() != '"':
                raise self._expected("a key in double quotes", self._at)
            key = self.value()
            self._take(":")
            yield key

    def end(self) -> None:
        if self.peek():
            raise self._expected("the end of the file", self._at)

    def _parts(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        if self.peek() != closing:
            yield
            while self.peek() == ",":
                self._at += 1
                yield
        self._take(closing)

    def _take(self, mark: str) -> None:
        if self.peek() != mark:
            raise self._expected(repr(mark) if mark in ":[{" else f"',' or {mark!r}", self._at)
        self._at += 1

    def _widen(self) -> bool:
        """Drop the text that has been read and decode more. Return False at the file's end."""
        if self._read >= len(self._data):
            return False
        rest = self._text[self._at :]
        if len(rest) >= ceilings.MAX_JSON_BYTES:
            raise exceeded(self._field, ceilings.MAX_JSON_BYTES, "bytes in one JSON value")
        size = max(BLOCK_BYTES, min(len(rest), ceilings.MAX_JSON_BYTES - len(rest)))
        start, self._read = self._read, self._read + size
        self._lines, self._column = self._position(self._at)
        self._text, self._at = rest + self._utf8.decode(self._data[start : self._read]), 0
        if len(self._text) > ceilings.MAX_JSON_VALUES and (
            sum(map(self._text.count, ",{[")) > ceilings.MAX_JSON_VALUES
        ):
            raise exceeded(self._field, ceilings.MAX_JSON_VALUES, "values in one JSON value")
        return True

    def _repair(self, error: json.JSONDecodeError) -> None:
        # Each repair parses the value again, so a long one may have only a few.
        budget = min(_MAX_REPAIRS, ceilings.MAX_JSON_BYTES // (error.pos - self._at + 1))
        if "escape" not in error.msg or self.repairs >= budget:
            raise self._invalid(f"{error.msg.removesuffix(' at')} at {self._place(error.pos)}")
        place = self._text.rindex("\\", 0, error.pos + 1)
        self._text = f"{self._text[:place]}\\{self._text[place:]}"
        self.repairs += 1

    def _position(self, at: int) -> tuple[int, int]:
        """Return the line and column of a character in the file, both counted from 0."""
        start = self._text.rfind("\n", 0, at) + 1
        return self._lines + self._text.count("\n", 0, at), at - start + (
            0 if start else self._column
        )

    def _place(self, at: int) -> str:
        line, column = self._position(at)
        return f"line {line + 1}, column {column + 1}"

    def _expected(self, what: str, at: int) -> InputError:
        return self._invalid(f"Expecting {what} at {self._place(at)}")

    def _invalid(self, cause: str) -> InputError:
        return InputError(f"The {self._field} file is not valid JSON: {cause}.", self._field)

    def _without_repeats(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members = dict(pairs)
        if len(members) < len(pairs):
            for key, value in pairs:
                if members[key] is not value and members[key] != value:
                    raise self.repeated(key)
        return members

    def repeated(self, key: str) -> InputError:
        return InputError(
            f"An object in the {self._field} file has the key {key[:60]!r} twice, "
            "with different values. Keep one.",
            self._field,
        )
