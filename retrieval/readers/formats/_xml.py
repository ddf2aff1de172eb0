"""Product metadata in XML, parsed without entities."""

from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from retrieval.errors import InputError

from ._files import File


def parse_xml(file: File) -> Element:
    """The root element, with namespaces taken off all tags."""
    try:
        root = ElementTree.fromstring(file.metadata().lstrip())
    except DefusedXmlException:
        raise InputError(
            f"{file.name} declares XML entities, which no product needs: get the original file."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{file.name} is damaged XML ({error}): get the file again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def numbers(element: Element, path: str) -> np.ndarray:
    """All numbers in the elements at ``path``, of which there must be some."""
    text = " ".join(found.text or "" for found in element.iterfind(path))
    try:
        values = np.array(text.replace(",", " ").split(), dtype=float)
    except ValueError:
        values = np.zeros(0)
    if not values.size:
        raise InputError(
            f"The product's XML has no number at {path.lstrip('./')}: get the product again."
        )
    return values


def number(element: Element, path: str) -> float:
    return float(numbers(element, path)[0])
