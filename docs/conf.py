"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

from docutils import nodes
from latex2mathml.converter import convert

import pysal_ordsar

project = "pysal_ordsar"
author = "the pysal_ordsar developers"
copyright = f"2026, {author}"
release = pysal_ordsar.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # so that "$5 and $6" is money
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False

# Without a maths font, browsers shrink primes and misplace the space around these.
AS_TEXT = {
    "'": r"\text{′}",
    "|": r"\text{|}",  # before the replacements that bring in bars
    r"\lvert": r"\text{|}",
    r"\rvert": r"\text{|}",
    r"\lVert": r"\text{||}",
    r"\rVert": r"\text{||}",
    r"\log": r"\,\text{log}\,",
}


def mathml(node, display):
    tex = node.astext()
    for command, text in AS_TEXT.items():
        tex = tex.replace(command, text)
    return convert(tex, display=display)


def inline_math(writer, node):
    writer.body.append(mathml(node, "inline"))
    raise nodes.SkipNode


def block_math(writer, node):
    formula = mathml(node, "block")
    writer.body.append(f'<div class="math">{formula}</div>')
    raise nodes.SkipNode


def setup(app):
    # Browsers typeset MathML themselves. Sphinx's default, MathJax, needs a network.
    app.add_html_math_renderer("mathml", (inline_math, None), (block_math, None))
