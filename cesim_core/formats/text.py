"""Bytes to text: the one place that settles a file's encoding."""

import codecs
import io

from cesim_core.errors import InputError
from cesim_core.formats.ceilings import BLOCK_BYTES, exceeded, max_bytes
from cesim_core.formats.unread import refuse_binary
from cesim_core.notices import Notice, warning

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
# Maps each byte that is not UTF-8, as `surrogateescape` leaves it, to its Windows letter.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that the first bytes show, or None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    return _ZERO_BYTES.get(tuple(byte == 0 for byte in data[:4]))  # type: ignore[arg-type]


def utf8(data: bytes, field: str, encoding: str | None = None, option: str | None = None) -> bytes:
    """Return `data` as UTF-8, decoded by its byte-order mark, or else by `encoding`.

    `option` is the request key that sets `encoding`, where the caller has one.
    """
    refuse_binary(data, field)
    marked = marked_encoding(data)
    chosen = marked or encoding or "utf-8"
    try:
        if marked and encoding and _family(marked) != _family(encoding):
            raise InputError(
                f"The {field} file is marked as {marked}, not {encoding}. Leave out {option}.",
                field,
            )
        b"0".decode(chosen, "ignore")  # Refuses the codecs that are not for text, such as zlib.
        if chosen == "utf-8" and data.isascii():
            return _trimmed(data)
        return _recoded(data, chosen, "strict", field, option)
    except InputError:
        raise
    except (LookupError, ValueError):
        raise InputError(
            f'{encoding!r} is not a text encoding. Use a name such as "utf-8" or "cp1252".',
            option or field,
        ) from None


def utf8_or_western(
    data: bytes, field: str, encoding: str | None, option: str
) -> tuple[bytes, list[Notice]]:
    """Return `data` as UTF-8, with a warning if it had to be taken for cp1252."""
    refuse_binary(data, field)
    try:
        return utf8(data, field, encoding, option), []
    except InputError:
        if encoding or marked_encoding(data):
            raise
    # Code pages agree on digits and separators, so a wrong guess can only garble names.
    guess = warning(
        "encoding_assumed",
        f"The {field} file is not UTF-8 and was read as cp1252 (Western European). If names "
        f'look wrong, set {option} to its encoding, such as "cp1251", "cp932" or "gbk".',
    )
    return _recoded(data, "utf-8", "surrogateescape", field, option), [guess]


def decoded(data: bytes, field: str) -> str:
    return utf8(data, field).decode()


def searchable(data: bytes) -> str:
    """Return text in which to look for ASCII. Bytes that cannot be decoded are replaced."""
    return data.decode(marked_encoding(data) or "utf-8", "replace")


def first_character(data: bytes) -> str:
    """Return the first character that is not white space. It tells JSON and XML from tables."""
    return searchable(data[:4096]).lstrip("\ufeff \t\r\n")[:1]


def _family(encoding: str) -> list[str]:
    """Return a key that is the same for utf-16 and utf-16-le, and for utf-8 and utf-8-sig."""
    return codecs.lookup(encoding).name.split("-")[:2]


def _recoded(data: bytes, encoding: str, errors: str, field: str, option: str | None) -> bytes:
    """Return UTF-8, made block by block: one wide character would quadruple a whole string."""
    decoder, whole = codecs.getincrementaldecoder(encoding)(errors), io.BytesIO()
    for start in range(0, len(data), BLOCK_BYTES):
        end = start + BLOCK_BYTES
        try:
            text = decoder.decode(data[start:end], final=end >= len(data))
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(encoding, "replace")
            line = whole.getvalue().count(b"\n") + before.count("\n") + 1
            other = f', or set {option} to its encoding, such as "cp1252"' if option else ""
            raise InputError(
                f"The {field} file is not {encoding} text: line {line} has the byte "
                f"0x{error.object[error.start]:02X}. Save it as UTF-8{other}.",
                field,
            ) from None
        if errors != "strict":
            text = text.translate(_WESTERN)
        whole.write((text if start else text.lstrip("\ufeff")).encode(errors="replace"))
        if whole.tell() > max_bytes(field):
            raise exceeded(field, max_bytes(field), "bytes as UTF-8")
    return _trimmed(whole.getvalue())


def _trimmed(text: bytes) -> bytes:
    """Return the text without the Ctrl-Z that ends the files of DOS programs."""
    return text.rstrip(b"\x1a\0")
