"""Parses XML without entities or outside references."""

from __future__ import annotations

import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from jaxmwu.io.text import Source


def parse_xml(source: Source) -> Element:
    """Parse a file to its root element. Tags are in lower case and have no namespace."""
    text = _without_comments(source.text)
    source.require_legible(word[0] for word in re.finditer(r"[^\s<>\"']+", text))
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml[^>]*\?>", "", text, count=1, flags=re.I))
    except ParseError as error:
        raise source.error(error.position[0], f"the XML is broken: {error}.") from None
    except DefusedXmlException:
        raise source.error(source.line_of("ENTITY"), "XML entities are not allowed.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def with_lines(source: Source, root: Element, tag: str) -> list[tuple[int, Any]]:
    """Yield each element with this tag, and its line."""
    text = _without_comments(source.text)
    lines, line, seen = [], 1, 0
    for found in re.finditer(rf"<(?:[\w.-]+:)?{tag}[\s/>]", text, re.I):
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        lines.append(line)
    return list(zip(lines, root.iter(tag), strict=False))


def _without_comments(text: str) -> str:
    return re.sub(r"<!--.*?(?:-->|\Z)", lambda found: "\n" * found[0].count("\n"), text, flags=re.S)
