"""Reading and building XML with GDAL's parser, which expands no entities and so is safe on downloaded files.

A node is GDAL's list: [type, name or text, *children].
"""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np
from osgeo import gdal

from ...data.files.gdal_calls import quiet_gdal

Node = list[Any]


def parse(xml: str) -> Node:
    """Return the document's tree, or an empty list if it is malformed or truncated."""
    with quiet_gdal(), suppress(RuntimeError):
        return gdal.ParseXMLString(xml) or []
    return []


def find(node: Node, name: str, kind: int = gdal.CXT_Element) -> list[Node]:
    """List the elements in a tree whose name, without its namespace, matches the regular expression `name`."""
    is_match = node and node[0] == kind and re.fullmatch(name, node[1].rpartition(":")[2])
    return ([node] if is_match else []) + [found for child in node[2:] for found in find(child, name, kind)]


def children(node: Node, *path: str) -> list[Node]:
    """List the elements at a path of regular expressions below a node. In a large tree it is quicker than `find`."""
    found = [node]
    for name in path:
        found = [c for each in found for c in each[2:] if c[0] == gdal.CXT_Element and re.fullmatch(name, c[1])]
    return found


def numbers_in(node: Node, name: str) -> np.ndarray:
    """The numbers in a node's first child of that name."""
    return np.array(text(children(node, name)[0]).split(), float)


def text(node: Node) -> str:
    return "".join(child[1] for child in node[2:] if child[0] == gdal.CXT_Text).strip()


def texts(node: Node, name: str) -> list[str]:
    return [text(found) for found in find(node, name)]


def attribute(node: Node, name: str) -> str:
    return next(map(text, find(node, name, gdal.CXT_Attribute)), "")


def element(name: str, *children: Node | str, **attributes: object) -> Node:
    pairs = ([gdal.CXT_Attribute, key, [gdal.CXT_Text, str(value)]] for key, value in attributes.items())
    return [gdal.CXT_Element, name, *pairs, *([gdal.CXT_Text, c] if isinstance(c, str) else c for c in children)]
