"""The book's additions to Sphinx."""

from typing import Any

from sphinx.application import Sphinx

from tools import links


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Jupyter Book always loads Thebe, which the book does not use and which logs an error."""
    for files in (context["script_files"], context["css_files"]):
        files[:] = [x for x in files if "thebe" not in f"{x.filename} {x.attributes}"]


def unnumber_figures(app: Sphinx) -> None:
    """A caption names the paper's figure, so ours get no number. `_config.yml` is overruled."""
    app.config.numfig = False


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", unnumber_figures, priority=900)
    app.connect("missing-reference", links.resolve_role)
    app.connect("doctree-resolved", links.link_literals)
    app.connect("html-page-context", drop_thebe, priority=900)
    return {"parallel_read_safe": True}
