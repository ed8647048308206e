"""Sphinx's settings for `make docs`. The site is the README, CONTRIBUTING.md and the pages of this folder.

The pages are plain Markdown, so what only the site needs is added while they are read: the navigation comes
from the README's table of pages, and the entries of api.md from each module's `__all__`.
"""

import enum
import importlib
import inspect
import re
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

import sparse_kipm

project, release = "sparse-kipm", sparse_kipm.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only, since an apostrophe here is mostly a transpose.
default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = False
add_module_names = False
napoleon_use_ivar = True
napoleon_use_param = napoleon_use_rtype = False  # Types are in words, and no links.
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style"]
html_css_files = ["manual.css"]
# Browsers typeset MathML themselves, so the site needs no script and no network.
html_math_renderer = "mathml"

_API_PAGE = "docs/api"
_PACKAGES = ("sparse_kipm", "kipm_backends", "kipm_backends.mpi")


def _navigation(readme: str) -> str:
    """A table of contents for each bold row of the README's table, with the pages of the rows below it."""
    text = ""
    for part, rows in re.findall(r"^\| \*\*(.*?)\*\* \|.*\n((?:\| \[.*\n)+)", readme, re.MULTILINE):
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", rows, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{entries}```\n"
    return text


def _public(module: str) -> dict[str, object]:
    found = importlib.import_module(module)
    return {name: getattr(found, name) for name in found.__all__}


def _entries(module: str) -> str:
    """A summary table of a module's functions and classes, and then their docstrings."""
    public = {name: value for name, value in _public(module).items() if not inspect.ismodule(value)}
    names = sorted(public, key=lambda name: (inspect.isclass(public[name]), name))
    text = f".. module:: {module}\n\n.. autosummary::\n   :nosignatures:\n\n" + "".join(
        f"   {n}\n" for n in names
    )
    for name in names:
        if not inspect.isclass(value := public[name]):
            text += f"\n.. autofunction:: {name}\n"
        elif issubclass(value, Exception):
            text += f"\n.. autoexception:: {name}\n   :show-inheritance:\n"
        elif issubclass(value, enum.Enum):
            text += f"\n.. autoclass:: {name}()\n"
        else:
            members = ", ".join(_members(value))
            text += f"\n.. autoclass:: {name}\n" + f"   :members: {members}\n   :inherited-members:\n" * bool(
                members
            )
    return f"\n```{{eval-rst}}\n{text}```\n\n"


def _members(kind: type) -> list[str]:
    """The public methods and properties. The docstring of the class describes its other attributes."""
    found = inspect.getmembers(
        kind, lambda member: inspect.isfunction(member) or isinstance(member, property)
    )
    return [name for name, _ in found if not name.startswith("_")]


def _extend(app, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] += _navigation(source[0])
    elif page == _API_PAGE:
        section = re.compile(r"^## `([\w.]+)`\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
        source[0] = section.sub(lambda found: found[0] + _entries(found[1]), source[0])


def _require_entries(app, environment) -> None:
    """A warning fails the build."""
    documented, waiting = environment.get_domain("py").objects, [*_PACKAGES]
    for module in waiting:
        for name, value in _public(module).items():
            members = _members(value) if inspect.isclass(value) else []
            for entry in [f"{module}.{name}", *(f"{module}.{name}.{member}" for member in members)]:
                if entry not in documented:
                    logging.getLogger(__name__).warning("%s has no entry in the API reference", entry)
            waiting += [value.__name__] if inspect.ismodule(value) else []


def _typeset(translator, node: nodes.Element) -> None:
    block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext().strip(), as_block=block)
    translator.body.append(f'<div class="formula">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def _add_front_page(app, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
    app.connect("source-read", _extend)
    app.connect("env-check-consistency", _require_entries)
    app.connect("build-finished", _add_front_page)
