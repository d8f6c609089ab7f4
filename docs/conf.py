"""Sphinx settings. The pages stay plain Markdown, so what only Sphinx needs is added here."""

import os
import re
import shutil
from pathlib import Path

import xfert

project = "xfert"
release = xfert.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = "xfert"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_typehints = "none"
default_role = "code"
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
os.environ.pop("MPLBACKEND", None)  # any other backend would leave the pictures out

# Sphinx reads only its own folder.
_DOCS = Path(__file__).parent
shutil.rmtree(_DOCS / "notebooks", ignore_errors=True)
shutil.copytree(
    _DOCS.parent / "notebooks", _DOCS / "notebooks", ignore=shutil.ignore_patterns(".*")
)


def _contents(index: str) -> str:
    """A hidden table of contents for each section of the index, from its links."""
    trees = []
    for section in index.split("\n## ")[1:]:
        pages = dict.fromkeys(re.findall(r"\]\(([\w/-]+)\.(?:md|ipynb)\)", section))
        options = [":hidden:", f":caption: {section.splitlines()[0]}"]
        trees.append("\n".join(["```{toctree}", *options, *pages, "```"]))
    return "\n\n".join(trees)


def _reference() -> str:
    """The signature and docstring of every public name."""
    lines = []
    for name in xfert.__all__:
        if callable(member := getattr(xfert, name)):
            lines.append(f".. auto{'class' if isinstance(member, type) else 'function'}:: {name}")
    lines += [".. currentmodule:: xfert.accessor", ".. autoclass:: FertPlots()\n   :members:"]
    body = "\n\n".join([".. currentmodule:: xfert", *lines])
    return f"## Reference\n\n```{{eval-rst}}\n{body}\n```"


def _extend(app, name, source):
    depth = "../" * name.count("/")
    source[0] = source[0].replace(f"]({depth}../notebooks/", f"]({depth}notebooks/")
    source[0] = source[0].replace("](../docs/", "](../")
    if name == "index":
        source[0] += f"\n{_contents(source[0])}\n"
    elif name == "api":
        source[0] += f"\n{_reference()}\n"


def setup(app):
    app.connect("source-read", _extend)
