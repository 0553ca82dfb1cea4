"""Bytes to text: the one place that settles a file's encoding."""

import codecs

from cesim_core.errors import InputError

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Without a mark, wide encodings show in where the first ASCII characters have their zero bytes.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def marked_encoding(data: bytes) -> str | None:
    """The encoding that the first bytes show, if they show one."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return _ZERO_BYTES.get(tuple(byte == 0 for byte in data[:4]))  # type: ignore[arg-type]


def decoded(data: bytes, field: str, encoding: str | None = None, option: str | None = None) -> str:
    """The text of `data`, in its marked encoding, else in `encoding`, else in UTF-8.

    `option` is the request key that sets `encoding`, where the caller has one.
    """
    marked = marked_encoding(data)
    chosen = marked or encoding or "utf-8"
    try:
        if marked and encoding and _family(marked) != _family(encoding):
            raise InputError(
                f"The {field} file is marked as {marked}, not {encoding}. Leave out {option}.",
                field,
            )
        text = data.decode(chosen)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(chosen, "replace").count("\n") + 1
        other = f', or set {option} to its encoding, such as "cp1252"' if option else ""
        raise InputError(
            f"The {field} file is not {chosen} text: line {line} has the byte "
            f"0x{data[error.start]:02X}. Save it as UTF-8{other}.",
            field,
        ) from None
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError(
            f'{encoding!r} is not a text encoding. Use a name such as "utf-8" or "cp1252".',
            option or field,
        ) from None
    # Ctrl-Z ends the files of DOS programs.
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def searchable(data: bytes) -> str:
    """Text to look for ASCII in. Bytes that cannot be decoded are replaced, not refused."""
    return data.decode(marked_encoding(data) or "utf-8", "replace")


def first_character(data: bytes) -> str:
    """The first character that is not white space, which tells JSON and XML from tables."""
    return searchable(data[:4096]).lstrip("\ufeff \t\r\n")[:1]


def _family(encoding: str) -> list[str]:
    """The same for utf-16 and utf-16-le, and for utf-8 and utf-8-sig."""
    return codecs.lookup(encoding).name.split("-")[:2]
