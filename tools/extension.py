"""The book's additions to Sphinx."""

from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

from tools import links
from tools.sliders import add_sliders
from tools.standalone import standalone


def drop_thebe(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """Jupyter Book always loads Thebe, which the book does not use and which logs an error."""
    for files in (context["script_files"], context["css_files"]):
        files[:] = [x for x in files if "thebe" not in f"{x.filename} {x.attributes}"]


def unnumber_figures(app: Sphinx) -> None:
    """A caption names the paper's figure, so ours get no number. `_config.yml` is overruled."""
    app.config.numfig = False


def serve_notebook(
    app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any
) -> None:
    """Write a chapter as a notebook that runs alone, and point the download button at that."""
    if context.get("page_source_suffix") != ".ipynb":
        return
    source = Path(app.env.doc2path(page))
    target = Path(app.outdir, "notebooks", source.name)
    target.parent.mkdir(exist_ok=True)
    target.write_text(standalone(source), encoding="utf-8", newline="\n")
    for group in context["header_buttons"]:
        for button in group.get("buttons", []):
            if button.get("label") == "download-source-button":
                button["url"] = context["pathto"](f"notebooks/{source.name}", 1)
                button["tooltip"] = "Download a notebook that runs alone"


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", unnumber_figures, priority=900)
    app.connect("missing-reference", links.resolve_role)
    app.connect("doctree-resolved", links.link_literals)
    app.connect("html-page-context", add_sliders)
    app.connect("html-page-context", drop_thebe, priority=900)
    app.connect("html-page-context", serve_notebook, priority=900)
    return {"parallel_read_safe": True}
