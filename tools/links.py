"""Links from the library's names in the book's prose to their entries in the API reference."""

import re
from collections.abc import Iterator
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.nodes import make_refnode

import tenorlab

# The book's usual names for an object, and a class that has its methods.
INSTANCES = {"sde": "SDE", "model": "BDFS", "curve": "Curve", "riccati": "Riccati", "fit": "Fit"}


def _spellings(name: str) -> Iterator[str]:
    """Yield a name, then the same attribute on each class from which it may be inherited."""
    yield name
    owner, _, attribute = name.rpartition(".")
    for base in getattr(getattr(tenorlab, owner, None), "__mro__", ()):
        yield f"{base.__name__}.{attribute}"


def _link(app: Sphinx, page: str, name: str, text: nodes.Node) -> nodes.Node | None:
    """Return `text` as a link to `name`, in whichever module it is documented."""
    entries = app.env.get_domain("py").objects
    for spelling in _spellings(name):
        for full in sorted(entries, key=len):
            if full.endswith(f".{spelling}"):
                entry = entries[full]
                return make_refnode(app.builder, page, entry.docname, entry.node_id, text, name)
    return None


def resolve_role(app: Sphinx, env: Any, node: nodes.Element, text: nodes.Node) -> nodes.Node | None:
    """Resolve an inherited method, as tenorlab.CIR.bond, or an inner class, as tenorlab.Model."""
    package, _, name = node["reftarget"].partition(".")
    if node.get("refdomain") == "py" and package == "tenorlab":
        return _link(app, node["refdoc"], name, text)
    return None


def link_literals(app: Sphinx, tree: nodes.document, page: str) -> None:
    """Link inline code that is plainly a name of the library, as `tl.CIR` or `sde.riccati()`."""
    for literal in list(tree.findall(nodes.literal)):
        match = re.fullmatch(r"(?:tl\.|tenorlab\.)?(\w+)(\.\w+)?(\(.*\))?", literal.astext())
        if match and isinstance(literal.parent, nodes.paragraph):
            first, attribute = match[1], match[2] or ""
            if first in tenorlab.__all__ or (attribute and first in INSTANCES):
                name = INSTANCES.get(first, first) + attribute
                if link := _link(app, page, name, literal.deepcopy()):
                    literal.replace_self(link)
