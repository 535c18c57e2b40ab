"""Settings of the manual, and the command line's help for its reference page."""

from typing import Any

from typer.main import get_command
from typer.testing import CliRunner

import fluctlanes
from fluctlanes.cli import app

project = "fluctlanes"
release = fluctlanes.__version__
html_title = f"fluctlanes {release}"
html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "73%"}}  # fits 100 columns
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"


def _add_help(_: Any, page: str, source: list[str]) -> None:
    if page == "cli":
        group: Any = get_command(app)
        for name in group.commands:
            shown = CliRunner().invoke(app, [name, "-h"], prog_name=project, terminal_width=84)
            source[0] += f"\n## {name}\n\n```text\n{shown.output}```\n"


def setup(sphinx: Any) -> None:
    sphinx.connect("source-read", _add_help)
