"""Builds the manual as a site: sphinx-build -W -c docs/site . build/manual

The source is the whole repository, so a link between two files holds in both places.
"""

import re
from html import unescape
from pathlib import Path
from xml.etree.ElementTree import tostring

from docutils import nodes
from latex2mathml.converter import convert_to_element
from sphinx.search.en import SearchEnglish
from sphinx.util import logging

import symqn

project = "symqn"
release = symqn.__version__
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "notebooks/*"]
exclude_patterns = [".*", "**/.*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx_click", "sphinx_copybutton"]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
smartquotes = False  # They would turn an option's two hyphens into a dash.

default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True}
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"symqn {release}"
html_math_renderer = "mathml"
html_static_path = ["manual.css"]
html_css_files = ["manual.css"]
html_search_scorer = str(Path(__file__).with_name("ranking.js"))
html_copy_source = False
html_show_copyright = False
copybutton_prompt_text = r">>> |\.\.\. |\$ "
copybutton_prompt_is_regexp = True

QUEUE_NAME = r"\b[MDGE]\d?/[MDGE]\d?(?:/\w+)+|\bErlang [ABC]\b"


class SearchWithQueueNames(SearchEnglish):
    """M/M/1 and Erlang C are each one word, since their letters alone find every page."""

    js_splitter_code = rf"""
        var splitQuery = (query) =>
            query.match(new RegExp(String.raw`{QUEUE_NAME}|[\p{{L}}\p{{N}}_]+`, "giu")) ?? [];
    """

    def split(self, text):
        return super().split(text) + re.findall(QUEUE_NAME, text)


def prepare_page(app, name, source):
    """Turn plain Markdown into what Sphinx needs, so that the pages hold no directives."""
    if name == root_doc:
        source[0] = with_navigation(source[0])
    if name == "docs/api":
        source[0] = re.sub(r"(?<!`)`([\w.]+)(\(\w*\))?`", link_to_docstring, source[0])
    if name == "notebooks/README":
        source[0] += toctree(re.findall(r"\]\((\S+\.ipynb)\)", source[0]))
    source[0] = re.sub(r"```(\w+) file=(\S+)\n", file_block, source[0])
    source[0] = source[0].replace("```python\n>>>", "```pycon\n>>>")
    source[0] = source[0].replace("\n\n```\n", "\n```\n\n")  # Only doctest needs that empty line.


def link_to_docstring(match):
    """A public name, or that of a solution's method, leads to its docstring."""
    name = match[1]
    if name.partition(".")[0] not in symqn.__all__:
        if not hasattr(symqn.Solution, name):
            return match[0]
        name = f"Solution.{name}"
    return f"{{py:obj}}`{match[0][1:-1]} <symqn.{name}>`"


def with_navigation(contents):
    """Each section of the contents becomes a part of the sidebar, with the pages that it lists."""
    trees = []
    for section in contents.split("\n## ")[1:]:
        pages = re.findall(r"^(?:- |\| )\[.*?\]\(([^)#]+)\)", section, re.MULTILINE)
        trees.append(toctree(pages, caption=section.splitlines()[0]))
    return contents + "".join(trees)


def toctree(pages, caption=None):
    lines = ["", "```{toctree}", ":hidden:"]
    if caption:
        lines.append(f":caption: {caption}")
    return "\n".join([*lines, "", *pages, "```", ""])


def file_block(match):
    """A block that the tests save as a file shows that file's name."""
    language, name = match.groups()
    if language not in ("toml", "json", "python", "xml"):
        language = "text"
    return f"```{{code-block}} {language}\n:caption: {name}\n\n"


def escape_docstring(app, what, name, obj, options, lines):
    """A docstring is plain text with `code` and examples, so nothing else in it is markup."""
    in_example = False
    for number, line in enumerate(lines):
        in_example = line.startswith(">>>") or (in_example and line != "")
        if not in_example:
            lines[number] = re.sub(r"`[^`]*`|[*|_]", escaped, line)


def escaped(match):
    if match[0].startswith("`"):
        return match[0] + "\\ "  # An escaped space prints nothing, and lets a letter follow.
    return "\\" + match[0]


def is_for_solvers(app, what, name, obj, skip, options):
    """The parts of a model are described by their arguments. Their other members serve solvers."""
    owner = getattr(symqn, app.env.current_document.autodoc_class or "", None)
    if what == "module" or owner is None or not owner.__module__.startswith("symqn.model."):
        return None
    if owner in (symqn.Network, symqn.Process):
        return not name.startswith(("from_", "replace", "subs", "symbols", "with_time"))
    if owner is symqn.Stratified:
        return skip or name in ("notes", "replace")
    return True


def mathml(node, display):
    """The browser typesets MathML by itself, so the site needs no script from elsewhere."""
    latex = re.sub(r"\\begin\{aligned\}(\[t\])?", r"\\begin{array}{rl}", node.astext())
    latex = latex.replace(r"\end{aligned}", r"\end{array}")
    formula = convert_to_element(latex, display=display)
    for part in formula.iter():
        part.text = unescape(part.text or "")
        if part.tag == "mo" and part.text == "/":
            part.attrib.update(lspace="0", rspace="0")
        if re.fullmatch(r"\\[A-Za-z]+", part.text):
            logging.getLogger(__name__).warning("cannot typeset %s", part.text, location=node)
    return tostring(formula, encoding="unicode")


def write_inline_math(writer, node):
    writer.body.append(f'<span class="formula">{mathml(node, "inline")}</span>')
    raise nodes.SkipNode


def write_displayed_math(writer, node):
    writer.body.append(f'<div class="formula">{mathml(node, "block")}</div>')
    raise nodes.SkipNode


def write_front_door(app, error):
    """The site's own address leads to the contents."""
    target = f"{root_doc}.html"
    page = f'<!doctype html><meta http-equiv="refresh" content="0; url={target}">'
    Path(app.outdir, "index.html").write_text(f'{page}<a href="{target}">symqn</a>\n', "utf-8")


def setup(app):
    app.connect("source-read", prepare_page)
    app.connect("autodoc-process-docstring", escape_docstring)
    app.connect("autodoc-skip-member", is_for_solvers)
    app.connect("build-finished", write_front_door)
    app.add_search_language(SearchWithQueueNames)
    app.add_html_math_renderer("mathml", (write_inline_math, None), (write_displayed_math, None))
