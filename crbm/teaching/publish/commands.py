"""The commands that run chapters. `root` holds _toc.yml and book/."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from crbm.teaching.publish import CommandError, chapters, execute, pages, parameters, site
from crbm.teaching.publish.folder import output_folder


def book(root: Path, out: Path, given: dict[str, Any], jobs: int = 2) -> None:
    """Run every chapter, then build the site: out/html, out/notebooks and out/results."""
    clock = time.perf_counter()
    plan = parameters.assign(given, chapters.all_chapters(root))
    if name := next((each.name for each in plan if plan[each].get("summary_only")), None):
        cure = f"For the summary alone, use: crbm run {name} -p summary_only true"
        raise CommandError(f"The book's pages link to the lessons, so it needs them all. {cure}")
    cited = pages.citations(root)
    with output_folder(out, "book") as folder:
        source = folder.with_name("source")
        site.copy_pages(root, source)
        print(f"Running {len(plan)} chapters.", flush=True)
        for chapter, notebook in execute.execute(plan, folder, jobs).items():
            name = f"{chapter.name}.ipynb"
            chapters.write_notebook(notebook, source / "book" / name)
            chapters.write_notebook(pages.for_jupyter(notebook, cited), folder / "notebooks" / name)
        print("Building the site.", flush=True)
        site.build_site(source, folder / "html")
    print(f"Done in {time.perf_counter() - clock:.0f} s. Open {out / 'html' / 'index.html'}")


def run(root: Path, wanted: str, out: Path, given: dict[str, Any]) -> None:
    """Run one chapter: out/CHAPTER.html, out/notebooks and out/results."""
    chapter = chapters.find_chapter(root, wanted)
    plan = parameters.assign(given, [chapter])
    with output_folder(out, chapter.name) as folder:
        _write_run(root, plan, folder)
    print(f"Wrote {out / 'notebooks' / chapter.name}.ipynb\nOpen {out / chapter.name}.html")


def compare(
    root: Path, wanted: str, name: str, values: list[str], out: Path, given: dict[str, Any]
) -> None:
    """Run a chapter for each value: out/compare.html, joined out/results, and out/runs/NUMBER."""
    chapter = chapters.find_chapter(root, wanted)
    plans = [parameters.assign(given | {name: value}, [chapter]) for value in values]
    if len(set(map(str, plans))) < max(len(plans), 2):
        raise CommandError(f"Give two or more values of {name}, all different.")
    with output_folder(out, "compare") as folder:
        for number, plan in enumerate(plans, 1):
            _write_run(root, plan, folder / "runs" / str(number))
        labels = [Path(value).name or value for value in values]  # a file's folder is private
        about = {"chapter": chapter.name, "parameter": name, "values": labels}
        _write_run(root, {chapters.Chapter(root / "book/reports/compare.py"): about}, folder)
    print(f"Open {out / 'compare.html'}")


def refresh(root: Path, wanted: list[str]) -> None:
    """Run chapters with their defaults, and store each notebook beside its source."""
    if not (root / "pyproject.toml").exists():
        raise CommandError("`crbm refresh` is for a checkout. To run a chapter, use `crbm run`.")
    named = [chapters.find_chapter(root, each) for each in wanted]
    for chapter in named or chapters.all_chapters(root):
        with TemporaryDirectory() as folder:
            notebook = execute.execute({chapter: {}}, Path(folder), results=False)[chapter]
        draft = chapter.source.with_suffix(".ipynb.new")
        chapters.write_notebook(notebook, draft)
        draft.replace(chapter.source.with_suffix(".ipynb"))


def _write_run(root: Path, plan: dict[Any, dict[str, Any]], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    print(f"Running {next(iter(plan)).name}.", flush=True)
    for chapter, notebook in execute.execute(plan, folder).items():
        path = folder / "notebooks" / f"{chapter.name}.ipynb"
        chapters.write_notebook(pages.for_jupyter(notebook, pages.citations(root)), path)
        (folder / f"{chapter.name}.html").write_text(pages.web_page(notebook, root), "utf-8")
