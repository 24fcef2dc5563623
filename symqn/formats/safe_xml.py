"""The XML parser of both of JMT's formats. It expands no entity and opens no other file."""

import codecs
import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from symqn.errors import ModelError
from symqn.formats.disk import PathLike, open_bytes, read_text
from symqn.runtime.names import checked_name

_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([-\w]+)""")


def xml_text(path: PathLike) -> str:
    """The file's text, in the encoding that it declares."""
    with open_bytes(path, whole=True) as file:
        data = file.read()
    if declared := _DECLARED.match(data):
        try:
            if not codecs.lookup(declared[1].decode()).name.startswith("utf"):
                return data.decode(declared[1].decode())
        except (LookupError, UnicodeError):
            raise ModelError(
                f"it is not in the encoding {declared[1].decode()} that it declares; "
                "save it as UTF-8"
            ) from None
    return read_text(path)


def parse_xml(text: str, kind: str) -> Element:
    """The root, with tags and attribute names in lower case. `kind` names the format."""
    try:
        root = fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text), forbid_dtd=True)
    except DefusedXmlException:
        raise ModelError(
            f"it declares a DTD or entities, which no {kind} file needs; remove the DOCTYPE"
        ) from None
    except ParseError as error:
        raise ModelError(f"it is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value.strip() for key, value in element.attrib.items()}
    return root


def named(elements: Iterable[Element], what: str) -> dict[str, Element]:
    """The elements by their names, of which each must be valid and given once."""
    found: dict[str, Element] = {}
    for element in elements:
        if (name := checked_name(element.get("name"), what)) in found:
            raise ModelError(f"duplicate {what} name {name!r}; rename one")
        found[name] = element
    return found
