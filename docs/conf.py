"""Sphinx's settings for `make docs`. The site's source is the project's root, so links lead where they do in git."""

import re
from importlib.metadata import version as installed_version

project = "feedback-games"
release = installed_version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/**", "results/*.md", "CHANGELOG.md"]
exclude_patterns = [".*", "build", "runs"]  # which need not even be searched
myst_heading_anchors = 4


default_role = "literal"  # so that `name` is code in a docstring, as it is in Markdown
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
autodoc_preserve_defaults = True
autodoc_inherit_docstrings = False  # those of Gymnasium and the like belong in their own manuals
napoleon_use_ivar = True
python_use_unqualified_type_names = True

html_theme = "furo"
html_title = f"{project} {release}"
html_extra_path = ["site/index.html"]
html_copy_source = False
html_show_copyright = False


def add_navigation(app, name, source):
    """A page's tables of links make the sidebar, since a toctree in the Markdown would show as code in git."""
    if name == root_doc:
        for title, section in re.findall(r"^## (.+)\n((?:(?!## ).*\n)+)", source[0], re.MULTILINE):
            pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.(?:md|rst)\)", section, re.MULTILINE)
            source[0] += toctree([f":caption: {title}", *(f"{text} <{page}>" for text, page in pages)])
    elif name == "results/README":
        others = app.env.found_docs - {
            name,
            "results/tactics",
            "results/attacks",
            "results/design",
            "results/benchmark",
        }
        source[0] += toctree(sorted(f"/{page}" for page in others if page.startswith("results/")))


def toctree(lines):
    return "\n".join(["", "```{toctree}", ":hidden:", *lines, "```", ""])


def link_pages(app, kind, name, member, options, lines):
    """A docstring's mention of a page becomes a link, which fails the build if the page is gone."""
    lines[:] = [re.sub(r"\b(docs/[\w/-]+)\.md", r":doc:`/\1`", line) for line in lines]


def skip_alias(app, kind, name, member, skip, options):
    """`Rules.Parameters` is by default the class `Parameters` itself, which has its own entry."""
    return True if kind == "class" and name == "Parameters" else None


def setup(app):
    app.connect("autodoc-process-docstring", link_pages)
    app.connect("autodoc-skip-member", skip_alias)
    app.connect("source-read", add_navigation)
