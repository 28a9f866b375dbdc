"""The site: sphinx-build docs build/site"""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import pyguss

project = html_title = "pyguss"
release = pyguss.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # the docstrings quote strings and shapes
default_role = "literal"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes, which say more than ArrayLike
napoleon_use_ivar = True
html_theme = "furo"
html_show_copyright = False
html_math_renderer = "mathml"  # browsers set it themselves, where MathJax would need the network


def _write_mathml(writer: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{formula}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def _keep_shape_in_text(app: Sphinx, what: str, *details: Any) -> None:
    """Napoleon would take the shape before a property's first colon for its type."""
    if what == "property" and (lines := details[-1]):
        lines[0] = lines[0].replace("):", "),", 1)


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _keep_shape_in_text, priority=400)
    app.add_html_math_renderer("mathml", (_write_mathml, None), (_write_mathml, None))
