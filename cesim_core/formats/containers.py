"""Opens archives, XML and JSON from users without trusting them.

`field` is always the name of the request part, for the messages.
"""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree.ElementTree import Element

from cesim_core.errors import InputError, TooLargeError
from cesim_core.formats import ceilings
from cesim_core.formats.ceilings import BLOCK_BYTES, MIB, check_marks, exceeded
from cesim_core.formats.json_scanner import VALUE_MARKS, JsonScanner
from cesim_core.formats.text import marked_encoding, utf8
from cesim_core.formats.unread import refuse_unread
from cesim_core.formats.xml_scanner import XmlScanner

_ZIP, _EMPTY_ZIP, _GZIP = b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b"
_ZIP_ENTRY = b"PK\x01\x02"
_WORKBOOK_PART = "xl/workbook.xml"
_DECLARED_ENCODING = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.-]+)["']""")
# Up to here a file may inflate at any ratio, since it is soon read. Workbooks are read slowest.
_FREE_BYTES, _FREE_WORKBOOK_BYTES = 8 * MIB, MIB


def unzipped(data: bytes, field: str) -> bytes:
    """Return the one file inside a zip or gzip. Other bytes come back as they are.

    So does a zip whose files make up one thing, once they are known to stay within the limits:
    an xlsx workbook, a shapefile, or an exposure's XML with its CSV files.
    """
    if len(data) > ceilings.max_bytes(field):
        raise exceeded(field, ceilings.max_bytes(field), "bytes")
    refuse_unread(data, field)
    content = _unzipped(data, field)
    refuse_unread(content, field)
    return content


def _unzipped(data: bytes, field: str) -> bytes:
    if data.startswith(_GZIP):
        with _opening(field), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return _joined(_within_limits(_blocks(stream), len(data), field))
    if not data.startswith((_ZIP, _EMPTY_ZIP)):
        return data
    with _archive(data, field) as archive:
        names = [name for name in archive.namelist() if _is_content(name)]
        kinds = {name.rpartition(".")[2].lower() for name in names}
        if _WORKBOOK_PART in names or "shp" in kinds or kinds == {"xml", "csv"}:
            free = _FREE_WORKBOOK_BYTES if _WORKBOOK_PART in names else _FREE_BYTES
            # zipfile never gives more of a member than its stated size.
            sizes = [(m.filename.lower(), m.file_size) for m in archive.infolist()]
            # A shapefile's table is mostly padding, and its reader limits the rows.
            padded = sum(size for name, size in sizes if name.endswith(".dbf"))
            _check_inflation(sum(size for _, size in sizes), len(data), free + padded, field)
            return data
        if len(names) != 1:
            raise several_files(names, field)
        with archive.open(names[0]) as part:
            return _joined(_within_limits(_blocks(part), len(data), field))


def several_files(names: list[str], field: str) -> InputError:
    listed = ", ".join(repr(name[:60]) for name in names[:5])
    return InputError(
        f"The {field} zip holds {len(names)} files ({listed or 'none'}). "
        "Send the one file, zipped alone or not at all.",
        field,
    )


def member_names(data: bytes, field: str) -> list[str]:
    """Return the names of the files in a zip, or an empty list if `data` is not a zip."""
    if not data.startswith(_ZIP):
        return []
    with _archive(data, field) as archive:
        return [name for name in archive.namelist() if _is_content(name)]


def member(data: bytes, name: str, field: str) -> bytes:
    with _archive(data, field) as archive, archive.open(name) as part:
        return _joined(_blocks(part))


def is_workbook(names: list[str]) -> bool:
    return _WORKBOOK_PART in names


def parse_xml(data: bytes, field: str) -> Element:
    """Return the root element, without namespaces. Entities are refused; nothing is fetched."""
    # An element has at most two tags.
    check_marks(data, [b"<"], 2 * ceilings.MAX_XML_ELEMENTS, field, "XML tags")
    check_marks(data, [b"="], ceilings.MAX_XML_ATTRIBUTES, field, "XML attributes")
    [(root, _)] = scan_xml(data, field)
    return root


def scan_xml(data: bytes, field: str, record: str = "") -> Iterator[tuple[Element, Element | None]]:
    """Yield (root, element) for each element named `record`, and last (root, None)."""
    declared = None if marked_encoding(data) else _DECLARED_ENCODING.match(data, 0, 4096)
    encoding = declared[1].decode() if declared else None
    # ShakeMap declares US-ASCII whatever its names hold, and a declaration that can be read
    # as ASCII is not in UTF-16.
    if encoding and re.search("ascii|utf", encoding, re.IGNORECASE):
        encoding = None
    text, scanner = utf8(data, field, encoding).lstrip(), XmlScanner(field, [record], True, "utf-8")
    for start in range(0, len(text) + 1, BLOCK_BYTES):
        end = start + BLOCK_BYTES
        for element in scanner.feed(text[start:end], last=end > len(text)):
            assert scanner.root is not None
            yield scanner.root, element
    assert scanner.root is not None
    yield scanner.root, None


def parse_json(data: bytes, field: str) -> Any:
    """Return the parsed document, which may be in UTF-8, UTF-16 or UTF-32."""
    check_marks(data, VALUE_MARKS, ceilings.MAX_JSON_VALUES, field, "JSON values")
    scanner = JsonScanner(utf8(data, field), field)
    document = scanner.value()
    scanner.end()
    return document


def _is_content(name: str) -> bool:
    """Return whether a zip's member is a file, and not a folder or something that macOS adds."""
    return not (name.endswith(("/", ".DS_Store")) or name.startswith("__MACOSX/"))


def _blocks(stream: Any) -> Iterator[bytes]:
    while block := stream.read(BLOCK_BYTES):
        yield block


def _joined(blocks: Iterator[bytes]) -> bytes:
    """Return the blocks as one, using half the memory of `bytes.join`."""
    whole = io.BytesIO()
    whole.writelines(blocks)
    return whole.getvalue()


def _within_limits(blocks: Iterator[bytes], packed: int, field: str) -> Iterator[bytes]:
    """Yield the blocks until they pass the size limits. A gzip's stated size can be false."""
    size, free = 0, _FREE_BYTES
    for block in blocks:
        if not size and ceilings.may_repeat(block):
            free = ceilings.MAX_BYTES
        size += len(block)
        _check_inflation(size, packed, free, field)
        yield block


def _check_inflation(size: int, packed: int, free: int, field: str) -> None:
    if size > (most := ceilings.max_bytes(field)):
        raise TooLargeError(
            f"The {field} file inflates to more than {most // MIB} MiB. Send a smaller one.", field
        )
    if size > max(free, ceilings.MAX_INFLATION * packed):
        raise TooLargeError(
            f"The {field} file inflates to more than {ceilings.MAX_INFLATION} times its size, "
            "as only a file that repeats one thing does. Check its content, or send it unzipped.",
            field,
        )


@contextmanager
def _archive(data: bytes, field: str) -> Iterator[zipfile.ZipFile]:
    check_marks(data, [_ZIP_ENTRY], ceilings.MAX_ZIP_MEMBERS, field, "files in its zip")
    with _opening(field), zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile bounds what one read inflates for these two methods only.
        methods = {member.compress_type for member in archive.infolist()}
        if methods - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise NotImplementedError("it is not compressed with the usual deflate method")
        yield archive


@contextmanager
def _opening(field: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # RuntimeError is how zipfile reports a password or an unknown method.
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"The {field} archive cannot be opened: {error}. Send the file unzipped.", field
        ) from None
