"""XML with line numbers, without namespaces, and with no entity expanded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers.expat import ErrorString

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from topology.formats.source import Source


@dataclass(slots=True)
class Element:
    """An element. Its tag and the names of its attributes are in lower case."""

    tag: str
    line: int
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def get(self, attribute: str) -> str:
        return self.attributes.get(attribute, "").strip()

    def find(self, *path: str) -> Iterator["Element"]:
        """Yield the elements that a path of tags leads to."""
        for child in self.children:
            if child.tag == path[0]:
                yield from child.find(*path[1:]) if path[1:] else [child]

    def text_at(self, *path: str) -> str:
        return next((element.text for element in self.find(*path)), "")


class _Builder:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.stack = [Element("", 1)]
        self.parser = DefusedXMLParser(target=self)
        self.expat = self.parser.parser

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        line = self.expat.CurrentLineNumber
        self.source.check_depth(line, len(self.stack))
        lowered = {name.lower(): value for name, value in attributes.items()}
        element = Element(tag.rpartition("}")[2].lower(), line, lowered)
        self.stack[-1].children.append(element)
        self.stack.append(element)

    def data(self, text: str) -> None:
        self.stack[-1].pieces.append(text)

    def end(self, tag: str) -> None:
        self.stack.pop()


def parse_xml(source: Source) -> Element:
    """Return the root element."""
    builder = _Builder(source)
    text = source.text
    if text.lstrip().startswith("<?xml"):
        # XML allows nothing before its declaration: move blank lines behind it.
        blank, _, rest = text.partition("<?xml")
        text = "<?xml" + rest.replace("?>", "?>" + blank, 1)
    try:
        builder.parser.feed(text)
        builder.parser.close()
    except ParseError as error:
        raise source.error(error.position[0], f"not valid XML: {ErrorString(error.code)}") from None
    except DefusedXmlException:
        cause = "XML entities are not expanded: write their text in place"
        raise source.error(builder.expat.CurrentLineNumber, cause) from None
    return builder.stack[0].children[0]
