"""Sphinx settings. Build with: sphinx-build -W docs docs/_build"""

import pysal_ordsar

project = "pysal_ordsar"
author = "the pysal_ordsar developers"
copyright = f"2026, {author}"
release = pysal_ordsar.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
