"""The chapters of the book: which there are, and each one's source as a notebook."""

import ast
import hashlib
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import jupytext
import nbformat
from nbformat import NotebookNode
from sphinx_external_toc.parsing import parse_toc_yaml

from crbm.teaching.publish import CommandError

_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


@dataclass(frozen=True)
class Chapter:
    """A page of the book whose source is a Python file in the percent format."""

    source: Path

    @property
    def name(self) -> str:
        return self.source.stem

    def notebook(self) -> NotebookNode:
        """The source as a notebook that has not been run."""
        return settled(jupytext.reads(self.source.read_text("utf-8"), fmt="py:percent"))

    def defaults(self) -> dict[str, Any]:
        """The names and values in the cell tagged `parameters`."""
        code = "\n".join(c.source for c in self.notebook().cells if tagged(c, "parameters"))
        values = {}
        for statement in ast.parse(code).body:
            try:
                name, _, value = ast.unparse(statement).partition(" = ")
                values[name] = ast.literal_eval(value)
            except (ValueError, SyntaxError):
                raise CommandError(
                    f"The parameters cell of {self.name} has `{ast.unparse(statement)}`. "
                    "Only `name = plain value` belongs there: move the rest to the next cell."
                ) from None
        return values


def all_chapters(root: Path) -> list[Chapter]:
    """The chapters of the book in the folder `root`, in the order of its table of contents."""
    sources = [root / f"{page}.py" for page in parse_toc_yaml(root / "_toc.yml")]
    return [Chapter(source) for source in sources if source.is_file()]


def find_chapter(root: Path, wanted: str) -> Chapter:
    """The chapter with this number, letter, file name or start of a name."""
    chapters = all_chapters(root)
    stem = Path(wanted).stem.lower()
    exact = [c for c in chapters if stem.lstrip("0") == c.name.split("_")[0].lstrip("0")]
    found = exact or [c for c in chapters if re.match(f"([^_]+_)?{re.escape(stem)}", c.name)]
    if len(found) != 1:
        problem = "Several chapters match" if found else "No chapter matches"
        names = ", ".join(c.name for c in found or chapters)
        raise CommandError(f"{problem} {wanted!r}. Choose one of {names}.")
    return found[0]


def tagged(cell: NotebookNode, tag: str) -> bool:
    return tag in cell.metadata.get("tags", [])


def outputs(notebook: NotebookNode) -> list[NotebookNode]:
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


def is_self_check(cell: NotebookNode) -> bool:
    """Whether the cell compares results with the values recorded for the default parameters."""
    return tagged(cell, "remove-cell") and "lesson.check(" in cell.source


def fold_parameters(notebook: NotebookNode) -> None:
    """For a page: name the fold of the defaults, and move papermill's cell of overrides into it."""
    for defaults, cell in pairwise(notebook.cells):
        if tagged(defaults, "parameters"):
            prompts = {f"code_prompt_{v}": f"{v.title()} the parameters" for v in ("show", "hide")}
            defaults.metadata["mystnb"] = prompts
        if tagged(cell, "injected-parameters"):
            lines = cell.source.splitlines()[1:]
            if chosen := [line for line in lines if not line.startswith("results =")]:
                defaults.source += "\n".join(["\n\n# Set for this run", *chosen])
            cell.metadata.tags.append("remove-cell")


def settled(notebook: NotebookNode) -> NotebookNode:
    """Clear whatever differs from one run or machine to the next: times, versions, cell ids."""
    notebook.metadata = nbformat.from_dict(_METADATA)
    notebook.nbformat_minor = 5
    seen: Counter[str] = Counter()
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        kept = {key: cell.metadata[key] for key in ["mystnb"] if key in cell.metadata}
        cell.metadata = nbformat.from_dict(kept | ({"tags": tags} if tags else {}))
        seen[cell.source] += 1
        cell.id = hashlib.sha256(f"{seen[cell.source]} {cell.source}".encode()).hexdigest()[:12]
    return notebook


def write_notebook(notebook: NotebookNode, path: Path) -> None:
    """Write a notebook with the same bytes on every platform."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(nbformat.writes(notebook).encode() + b"\n")
