"""Sphinx's settings for the manual. `make docs` builds it."""

from cra_gym import __version__

project, release = "cra-gym", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
html_theme, html_title = "furo", f"cra-gym {__version__}"
html_show_copyright = False
myst_heading_anchors = 3  # so that links to headings work as they do on GitHub
default_role = "literal"
smartquotes = False  # which would turn a flag's two hyphens into a dash
autodoc_typehints = "none"  # the descriptions say what each argument takes, and editors show the types
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True}
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\$ ", True
