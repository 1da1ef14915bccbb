"""These are the settings of the site that ``make docs`` builds with Sphinx."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "mmdp-gym"
release = installed_version(project)

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    # The rest are in _extensions/.
    "docstring_markup",
    "generated_parts",
    "no_network",
    "repository_links",
]

# Headings get the anchors that GitHub gives them, so that one link works in both places.
myst_heading_anchors = 6
myst_enable_extensions = ["html_image", "strikethrough"]
suppress_warnings = ["myst.strikethrough"]  # It only says that formats other than HTML lack it.
smartquotes_action = "D"  # Dashes are typeset, but quotes stay straight, since readers copy them into commands.

default_role = "py:obj"
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["sb3_contrib", "stable_baselines3", "torch"]  # The site then builds without the rl extra.
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # Aliases such as ArrayLike would be spelled out over several lines.
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_google_docstring = False
napoleon_use_param = False  # Parameters that share a description then stay in one entry.
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
