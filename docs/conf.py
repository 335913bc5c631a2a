"""Sphinx's settings. The source folder is the project's root, so the README and notebooks are pages."""

import vmem_bayes

project = "vmem-bayes"
author = "the vmem-bayes contributors"
release = vmem_bayes.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them, and the tests check that they still run.

default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_default_options = {
    "exclude-members": "as_arrays, by_chain, from_layout, heading, journal, parts, with_parts, forecaster, "
    "volume_name, __new__"
}
napoleon_use_rtype = False

html_theme = "sphinx_book_theme"
html_title = project
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
