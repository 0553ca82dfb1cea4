"""XML from users, block by block: no entities, nothing fetched, and within the ceilings."""

from collections.abc import Collection
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from cesim_core.errors import InputError
from cesim_core.formats import ceilings
from cesim_core.formats.ceilings import exceeded

_MAX_DECLARED_ATTRIBUTES = 1000


class XmlScanner:
    """A parser that drops namespaces. Each of the `records` counts as held only until it ends.

    With `build`, such elements leave the tree as they end, and `feed` returns them.
    """

    def __init__(
        self,
        field: str,
        records: Collection[str] = (),
        build: bool = True,
        encoding: str | None = None,
    ) -> None:
        self.root: Element | None = None
        self._field, self._records = field, records
        self._builder = TreeBuilder() if build else None
        self._open: list[tuple[Element | None, int, int]] = []
        self._ended: list[Element] = []
        self._elements = self._attributes = self._total = self._declared = self._fed = 0
        self._parser = parser = expat.ParserCreate(encoding)
        parser.buffer_text = True
        # Defaults from a DTD would be copied into every element.
        parser.specified_attributes = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler, parser.AttlistDeclHandler = self._entity, self._declaration
        if self._builder:
            parser.CharacterDataHandler = self._builder.data

    def feed(self, block: bytes, last: bool = False) -> list[Element]:
        try:
            self._parser.Parse(block, last)
        except expat.ExpatError as error:
            raise InputError(
                f"The {self._field} file is not valid XML: {error}.", self._field
            ) from None
        self._fed += len(block)
        # Expat starts over on an unfinished tag or comment with each block.
        if not last and self._fed - self._parser.CurrentByteIndex > ceilings.MAX_XML_TAG_BYTES:
            raise exceeded(self._field, ceilings.MAX_XML_TAG_BYTES, "bytes in one XML tag")
        ended, self._ended = self._ended, []
        return ended

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        element = None
        if self._builder:
            plain = {k.rpartition(":")[2]: v for k, v in attributes.items() if k[:5] != "xmlns"}
            element = self._builder.start(tag.rpartition(":")[2], plain)
            if self.root is None:
                self.root = element
        self._open.append((element, self._elements, self._attributes))
        self._elements += 1
        self._total += 1
        self._attributes += len(attributes)
        if len(self._open) > ceilings.MAX_XML_DEPTH:
            raise exceeded(self._field, ceilings.MAX_XML_DEPTH, "levels of XML")
        if self._elements > ceilings.MAX_XML_ELEMENTS:
            raise exceeded(self._field, ceilings.MAX_XML_ELEMENTS, "XML elements")
        if self._attributes > ceilings.MAX_XML_ATTRIBUTES:
            raise exceeded(self._field, ceilings.MAX_XML_ATTRIBUTES, "XML attributes")
        if self._total > ceilings.MAX_STREAMED_XML_ELEMENTS:
            raise exceeded(self._field, ceilings.MAX_STREAMED_XML_ELEMENTS, "XML elements")

    def _end(self, tag: str) -> None:
        element, elements, attributes = self._open.pop()
        name = tag.rpartition(":")[2]
        if self._builder:
            self._builder.end(name)
        if name in self._records and self._open:
            self._elements, self._attributes = elements, attributes
            if element is not None and (parent := self._open[-1][0]) is not None:
                del parent[-1]
                self._ended.append(element)

    def _declaration(self, *_: object) -> None:
        self._declared += 1
        if self._declared > _MAX_DECLARED_ATTRIBUTES:
            raise exceeded(self._field, _MAX_DECLARED_ATTRIBUTES, "attributes in its DTD")

    def _entity(self, *_: object) -> None:
        raise InputError(
            f"The {self._field} file declares XML entities, which are never expanded. "
            "Remove its <!ENTITY> lines and write their text in place.",
            self._field,
        )
