"""XML, within limits that keep a wrong file from filling the memory or the stack."""

from xml.etree.ElementTree import Element, ParseError, TreeBuilder, XMLParser

from pbvs_ros.config.files.reading import MAX_BYTES
from pbvs_ros.errors import InputError

_MAX_NESTING, _MAX_ELEMENTS = 100, 200_000


class _LimitedBuilder(TreeBuilder):
    _depth = _count = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self._depth, self._count = self._depth + 1, self._count + 1
        if self._depth > _MAX_NESTING or self._count > _MAX_ELEMENTS:
            raise ParseError(f"it has over {_MAX_NESTING} levels or {_MAX_ELEMENTS} elements")
        return super().start(tag, attributes)

    def end(self, tag: str, /) -> Element:
        self._depth -= 1
        return super().end(tag)


def parse_xml(text: str, source: str) -> Element:
    """The root element in `text`, which came from `source`."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{source}: is over {MAX_BYTES >> 20} MB of XML. Check what it is.")
    if "<!ENTITY" in text:  # a few of them can stand for gigabytes
        raise InputError(f"{source}: declares XML entities. Write them out.")
    parser = XMLParser(target=_LimitedBuilder())
    try:
        parser.feed(text.replace("\xa0", " ").strip())
        root: Element = parser.close()
    except (ParseError, UnicodeError) as error:
        raise InputError(f"{source}: is not valid XML ({error}). Correct it there.") from None
    return root
