"""Sphinx's settings. The site loads nothing from the network."""

from coregion import __version__

project, release = "coregion", __version__
html_title, html_theme = f"coregion {release}", "furo"
html_show_copyright = html_copy_source = False
extensions = ["myst_parser"]
exclude_patterns = ["_build"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes = False  # It would turn the two hyphens of a flag into a dash.
