"""Fail unless each chapter in a folder printed what its stored notebook has, cell by cell.

    python .ci/compare.py _build/notebooks

This is what `pytest --nbval book` compares (see book/conftest.py), without running the book again.
"""

import sys
from difflib import unified_diff
from pathlib import Path

import nbformat

from crbm.base import bundled
from crbm.teaching.publish.chapters import all_chapters, tagged


def printed(path):
    lines = []
    cells = nbformat.read(path, as_version=4).cells
    code = [c for c in cells if c.cell_type == "code" and not tagged(c, "injected-parameters")]
    for number, cell in enumerate(code, start=1):
        text = "".join(output.text for output in cell.outputs if output.get("name") == "stdout")
        lines += [f"[code cell {number}]", *text.splitlines()]
    return lines


def main(folder):
    chapters, failed = all_chapters(bundled()), 0
    for chapter in chapters:
        stored, run = chapter.source.with_suffix(".ipynb"), folder / f"{chapter.name}.ipynb"
        changes = list(
            unified_diff(printed(stored), printed(run), str(stored), str(run), lineterm="")
        )
        if changes:
            print(*changes, sep="\n")
            failed += 1
    print(f"chapters: {len(chapters) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
