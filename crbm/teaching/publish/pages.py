"""A chapter outside the site: as one web page, or as a notebook to hand out.

Only Sphinx reads the chapters' MyST. So `_Prose` first rewrites it as ordinary Markdown, which
Jupyter, Colab and any Markdown parser can show. It knows admonitions, exercises and their
solutions, numbered formulas, citations, references, links, and terms of the glossary.
"""

import re
from copy import deepcopy
from html import escape
from importlib.resources import files
from pathlib import Path, PurePosixPath
from string import Template
from typing import Any

import pygments
import yaml
from markdown_it import MarkdownIt
from mdit_py_plugins.amsmath import amsmath_plugin
from mdit_py_plugins.anchors import anchors_plugin
from mdit_py_plugins.deflist import deflist_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from mdit_py_plugins.footnote import footnote_plugin
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell
from pybtex.database import Entry, parse_file
from pybtex.richtext import Text
from pybtex.style.formatting.plain import Style
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from crbm import __version__
from crbm.teaching.publish.chapters import fold_parameters, is_self_check, settled, tagged

Works = dict[str, Entry]
_DIRECTIVE = re.compile(
    r"^(?P<fence>`{3,}|:{3,})\{(?P<kind>[\w-]+)\} *(?P<title>[^\n]*)\n"
    r"(?P<options>(?::[\w-]+:[^\n]*\n)*)(?P<body>.*?)^(?P=fence) *$",
    re.MULTILINE | re.DOTALL,
)
_ROLE = re.compile(r"\{(?P<kind>[\w:]+)\}`(?P<text>[^`]+)`")
_EQUATION_LABEL = re.compile(r"\s*\$\$ *\(([\w:-]+)\) *$", re.MULTILINE)
_BOOK_LINK = re.compile(r"\[(?P<text>[^\[\]]*)\]\((?P<file>[\w./]+\.(?:md|ipynb))(?:#[\w-]*)?\)")
# The one build of MathJax that loads neither fonts nor extensions.
_MATHJAX = "static/mathjax/tex-svg-full.js"
_FOLDS = {"install": "Install", "parameters": "Parameters", "check": "Check your answer"}
_FOLDS |= dict.fromkeys(["hide-input", "remove-input", "hide-cell", "remove-cell"], "Folded code")


def web_page(notebook: NotebookNode, root: Path) -> str:
    """A chapter that has been run, as one HTML file that needs no other file and no network."""
    notebook = deepcopy(notebook)
    fold_parameters(notebook)
    notebook.cells = [cell for cell in notebook.cells if not tagged(cell, "remove-cell")]
    prose = _PageProse(citations(root))
    prose.rewrite(notebook)
    markdown = _markdown()
    parts = [
        markdown.render(cell.source) if cell.cell_type == "markdown" else _code_cell(cell)
        for cell in notebook.cells
    ]
    template = Template(files("crbm.teaching.publish").joinpath("page.html").read_text("utf-8"))
    return template.substitute(
        title=escape(notebook.cells[0].source.partition("\n")[0].lstrip("# ")),
        book=escape(yaml.safe_load((root / "_config.yml").read_bytes())["title"]),
        version=__version__,
        code_style=HtmlFormatter().get_style_defs(".highlight"),
        book_style=(root / "book/_static/book.css").read_text("utf-8"),
        chapter="\n".join([*parts, _reference_list(list(prose.cited.values()))]),
        mathjax=files("sphinx-mathjax-offline").joinpath(_MATHJAX).read_text("utf-8"),
    )


def for_jupyter(notebook: NotebookNode, cited: Works, siblings: bool = False) -> NotebookNode:
    """A copy with plain Markdown and folded code. With `siblings`, it links to other chapters."""
    notebook = deepcopy(notebook)
    _Prose(cited, siblings).rewrite(notebook)
    for cell in settled(notebook).cells:
        if title := next((_FOLDS[tag] for tag in _FOLDS if tagged(cell, tag)), None):
            cell.source = f"# @title {title}\n{cell.source}"  # the line that stays in sight
            cell.metadata.update(jupyter={"source_hidden": True}, cellView="form")  # and for Colab
    return notebook


def for_students(notebook: NotebookNode, cited: Works, url: str = "") -> NotebookNode:
    """A handout without the solutions."""
    cells = [cell for cell in notebook.cells if not tagged(cell, "solution")]
    return handout(NotebookNode(notebook, cells=cells), cited, url, siblings=True)


def citations(root: Path) -> Works:
    """Every work of the book in the folder `root`, by its key."""
    files = [parse_file(path, encoding="utf-8") for path in root.glob("book/*.bib")]
    return {key: work for file in files for key, work in file.entries.items()}


def handout(notebook: NotebookNode, cited: Works, url: str, siblings: bool = False) -> NotebookNode:
    """A copy for another computer. It has no self-check, and can install crbm from `url`."""
    cells = [cell for cell in notebook.cells if not is_self_check(cell)]
    first_code = next((n for n, cell in enumerate(cells) if cell.cell_type == "code"), len(cells))
    # pip is given a file or a URL, never the bare name: whatever PyPI calls crbm is not this.
    install = Template(
        files("crbm.teaching.publish").joinpath("install_cell.txt").read_text("utf-8")
    )
    code = install.substitute(url=repr(url)).strip()
    cells.insert(first_code, new_code_cell(code, metadata={"tags": ["install"]}))
    return for_jupyter(NotebookNode(notebook, cells=cells), cited, siblings)


class _Prose:
    """Rewrites one chapter for a notebook.

    With `siblings`, the other chapters' notebooks lie beside this one, so links to them are kept.
    """

    solution_start = "**Solution**"
    solution_end = ""

    def __init__(self, works: Works, siblings: bool = False) -> None:
        self.works, self.siblings = works, siblings
        self.exercises = self.equations = 0
        self.names: dict[str, str] = {}  # what a reference to each label reads as
        self.cited: Works = {}

    def rewrite(self, notebook: NotebookNode) -> None:
        """Change the Markdown cells in place, and drop those of which nothing is left."""
        cells = [cell for cell in notebook.cells if cell.cell_type == "markdown"]
        self.chapter = "".join(re.findall(r"^# (\w+\.)", cells[0].source))  # such as "3."
        # Labels are collected first, since a reference may come before its target.
        for cell in cells:
            cell.source = _DIRECTIVE.sub(self._directive, cell.source)
            cell.source = _EQUATION_LABEL.sub(self._equation_number, cell.source)
        for cell in cells:
            cell.source = _BOOK_LINK.sub(self._link, _ROLE.sub(self._role, cell.source)).strip()
        notebook.cells = [c for c in notebook.cells if c.source or c.cell_type != "markdown"]

    def box(self, kind: str, title: str, body: str) -> str:
        """An admonition or an exercise. No blockquote: Jupyter would take its > for maths."""
        if "dropdown" in kind:
            summary = f"<summary>{escape(title)}</summary>"
            return f'<details class="admonition">{summary}\n\n{body}\n\n</details>\n'
        return f"### {title}\n\n{body}" if kind == "exercise" else f"**{title}**\n\n{body}"

    def citation(self, work: Entry, form: str) -> str:
        return form.format(_authors(work), work.fields.get("year", "no date"))

    def _directive(self, match: re.Match[str]) -> str:
        kind = match["kind"]
        title = match["title"].strip()
        options = dict(re.findall(r":([\w-]+): *(.*)", match["options"]))
        body = _DIRECTIVE.sub(self._directive, match["body"]).strip()
        if kind == "exercise":
            self.exercises += 1
            name = self.names[options.get("label", "")] = f"Exercise {self.chapter}{self.exercises}"
            return self.box(kind, f"{name}: {title}" if title else name, body)
        if kind.startswith("solution-"):
            return self.solution_start if kind == "solution-start" else self.solution_end
        if kind != "admonition":  # a note's first line is text, not a title
            title, body = kind.capitalize(), f"{title}\n{body}".strip()
        return self.box(options.get("class") or kind, title, body)

    def _equation_number(self, match: re.Match[str]) -> str:
        self.equations += 1
        self.names[match[1]] = f"({self.chapter}{self.equations})"
        return f" \\tag{{{self.chapter}{self.equations}}}\n$$"

    def _role(self, match: re.Match[str]) -> str:
        kind, target = match["kind"], match["text"]
        if kind.startswith("cite"):
            return self._cite([key.strip() for key in target.split(",")], kind == "cite:t")
        if kind not in ("ref", "eq"):
            return target.partition(" <")[0] if kind == "term" else f"`{target}`"
        if exercise := re.match(r"ex-(\w+)-", target):
            return self.names.get(target, f"an exercise of chapter {exercise[1].upper()}")
        return self.names.get(target, target)

    def _cite(self, keys: list[str], in_sentence: bool) -> str:
        form = "{} ({})" if in_sentence else "{}, {}"
        cited = [self.citation(self.works[k], form) if k in self.works else k for k in keys]
        return ", ".join(cited) if in_sentence else f"({'; '.join(cited)})"

    def _link(self, match: re.Match[str]) -> str:
        file = PurePosixPath(match["file"])
        text = match["text"] or file.stem
        return f"[{text}]({file})" if self.siblings and file.suffix == ".ipynb" else text


class _PageProse(_Prose):
    """Boxes and folds as HTML around the Markdown, and citations that lead to a list."""

    solution_start = '<details class="admonition solution"><summary>Solution</summary>\n'
    solution_end = "\n</details>\n"

    def box(self, kind: str, title: str, body: str) -> str:
        boxed = f'<div class="admonition {kind}">\n\n**{title}**\n\n{body}\n\n</div>\n'
        return super().box(kind, title, body) if "dropdown" in kind else boxed

    def citation(self, work: Entry, form: str) -> str:
        self.cited[work.key] = work
        return f"[{super().citation(work, form)}](#cite-{work.key})"


def _authors(work: Entry) -> str:
    """The names by which a sentence cites the work."""
    people = work.persons.get("author") or work.persons.get("editor", [])
    names = [str(Text.from_latex(" ".join(p.prelast_names + p.last_names))) for p in people]
    return f"{names[0]} et al." if len(names) > 2 else " and ".join(names) or work.key


def _markdown() -> MarkdownIt:
    """A parser with the syntax that _config.yml turns on. It leaves formulas to MathJax."""

    def formula(tex: str, options: dict[str, Any]) -> str:
        return escape(rf"\[{tex}\]" if options["display_mode"] else rf"\({tex}\)")

    def code(text: str, language: str, attributes: str) -> str:
        return _highlighted(text) if language == "python" else ""

    parser = MarkdownIt("commonmark", {"typographer": True, "highlight": code})
    parser.enable(["table", "smartquotes"])
    parser.use(dollarmath_plugin, allow_digits=False, renderer=formula).use(amsmath_plugin)
    return parser.use(anchors_plugin, max_level=3).use(deflist_plugin).use(footnote_plugin)


def _highlighted(code: str) -> str:
    spans = pygments.highlight(code, PythonLexer(), HtmlFormatter(nowrap=True))
    return f'<pre class="highlight">{spans}</pre>'


def _code_cell(cell: NotebookNode) -> str:
    """The code and its outputs: each shown, folded or left out as the cell's tags say."""
    prompt = cell.metadata.get("mystnb", {}).get("code_prompt_show", "Show the code")
    parts = [("input", _highlighted(cell.source), prompt)]
    if cell.outputs:
        parts.append(("output", "".join(map(_output, cell.outputs)), "Show the output"))
    shown = ""
    for part, html, summary in parts:
        html = f'<div class="cell_{part}">{html}</div>'
        if tagged(cell, f"hide-{part}") or tagged(cell, "hide-cell"):
            html = f'<details class="hide"><summary>{summary}</summary>{html}</details>'
        if not tagged(cell, f"remove-{part}"):
            shown += html
    return f'<div class="cell">{shown}</div>'


def _output(output: NotebookNode) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        about = output.metadata.get("image/png", {})
        alt = escape(about.get("alt") or data.get("text/plain", "A figure"))
        width = f' width="{about["width"]}"' if "width" in about else ""
        return f'<img alt="{alt}"{width} src="data:image/png;base64,{data["image/png"]}">'
    if "text/html" in data:
        return f'<div class="text_html">{data["text/html"]}</div>'
    text = data.get("text/plain") or output.get("text") or output.get("evalue", "")
    return f"<pre>{escape(text)}</pre>"


def _reference_list(works: list[Entry]) -> str:
    """The works in full, in the style and order of the site's bibliography."""
    entries = Style().format_entries(works)
    items = [f'<li id="cite-{each.key}">{each.text.render_as("html")}</li>' for each in entries]
    return f'<h2>References</h2><ul class="references">{"".join(items)}</ul>' if items else ""
