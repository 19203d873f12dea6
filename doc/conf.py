"""The site: `sphinx-build -W doc build/site`. Its pages are plain Markdown, and read as well without it."""

import os
import re
from pathlib import Path

from sphinx.ext.napoleon import Config, GoogleDocstring

from lognmps_solver import __version__

DOC = Path(__file__).parent.resolve()
ELSEWHERE = {"index": "README.md", "examples": "examples/README.md", "changelog": "CHANGELOG.md"}
"""Pages that begin with the text of a file outside this folder."""
PAGE_OF = {DOC.parent / name: DOC / f"{page}.md" for page, name in ELSEWHERE.items()}

project = html_title = "lognmps_solver"
author = "The lognmps_solver developers"
version = release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # they would turn the -- of a flag into a dash

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give types and shapes in words
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["wide.css"]
html_show_copyright = False
html_copy_source = False


def relinked(text, origin, page):
    """`text`, whose links start from the folder `origin`, with links that work from `page`."""

    def link(match):
        target = (origin / match[1]).resolve()
        if target.is_dir():  # a site has no folders to browse
            target = DOC / "examples.md"
        return "](" + Path(os.path.relpath(PAGE_OF.get(target, target), page.parent)).as_posix()

    return re.sub(r"\]\((?!\w+:)([\w./-]+)(?=[#)])", link, text)


def read_page(app, name, source):
    page = DOC / f"{name}.md"
    source[0] = relinked(source[0], page.parent, page)
    if name in ELSEWHERE:
        file = DOC.parent / ELSEWHERE[name]
        app.env.note_dependency(str(file))
        source[0] = relinked(file.read_text(encoding="utf-8"), file.parent, page) + "\n" + source[0]


def read_docstring(app, what, name, obj, options, lines):
    """Docstrings are written for help(), where | and * are mathematics and not markup."""
    in_code = False
    for k, line in enumerate(lines):
        in_code = line.lstrip().startswith(">>>") or (in_code and bool(line.strip()))
        if not in_code and not line.lstrip().startswith(("* ", ".. ")):
            lines[k] = re.sub(r"`[^`]*`|([|*])", lambda match: "\\" * bool(match[1]) + match[0], line)
    # As an extension, napoleon would take whatever precedes a colon in a property's summary for its type.
    lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True), what="function").lines()


def setup(app):
    app.connect("source-read", read_page)
    app.connect("autodoc-process-docstring", read_docstring)
