"""What a lecturer hands out and takes in. The texts and solutions are in the folder course/."""

import hmac
import json
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crbm import __version__
from crbm.data.files import NoTable, is_litter, read_grids
from crbm.data.headers import tidy, title_key
from crbm.teaching.lesson.page import write_csv
from crbm.teaching.publish import CommandError, chapters, execute, pages, parameters, site
from crbm.teaching.publish.folder import output_folder

_FIGURE = re.compile(r"!\[\]\((\w+)\.\d+\)")  # in a deck, ![](3.2) is figure 3.2 of chapter 3
_TITLES = r"(first|last|full|sur|given|family|student)?(name|id|number)|student|e?mail(address)?"


def students(root: Path, out: Path) -> None:
    """Write every chapter as a notebook with no solutions and no outputs, and crbm as a wheel."""
    found = chapters.all_chapters(root)
    cited = pages.citations(root)
    url = site.repository_url(root)
    with output_folder(out, "students") as folder:
        for chapter in found:
            notebook = pages.for_students(chapter.notebook(), cited, url)
            chapters.write_notebook(notebook, folder / f"{chapter.name}.ipynb")
        _write_wheel(root, folder)
    print(f"Wrote {len(found)} notebooks and a wheel to {out}")


def slides(root: Path, out: Path, given: dict[str, Any], weeks: list[int]) -> None:
    """Run the chapters, and write each week's deck with the figures of that run."""
    try:
        from pypandoc import convert_text, get_pandoc_version

        get_pandoc_version()
    except (ImportError, OSError):
        cure = 'pip install ".[teach]" in a checkout, and get Pandoc from pandoc.org/installing.'
        raise CommandError(f"Slides need the teach extra and the program Pandoc: {cure}") from None
    decks = {path.stem: path.read_text("utf-8") for path in _material(root, "week", weeks)}
    labels = sorted(set(_FIGURE.findall("".join(decks.values()))))
    plan = parameters.assign(given, [chapters.find_chapter(root, label) for label in labels])
    with output_folder(out, f"slides {weeks}") as folder:
        images = {}
        style = [f"--reference-doc={root / 'course' / 'style.pptx'}"]
        for notebook in execute.execute(plan, folder, jobs=2, results=False).values():
            for output in chapters.outputs(notebook):
                if number := output.get("metadata", {}).get("figure"):
                    caption = re.sub(r"[!-/:-@\[-`{-~]", r"\\\g<0>", output.metadata.caption)
                    picture = f"data:image/png;base64,{output.data['image/png']}"
                    images[f"![]({number})"] = f"![{caption}]({picture})"
        for name, deck in decks.items():
            deck = _FIGURE.sub(lambda found: images.get(found[0], "Not drawn in this run."), deck)
            convert_text(deck, "pptx", "markdown", style, outputfile=folder / f"{name}.pptx")
    print(f"Wrote {', '.join(decks)} to {out}")


def _write_wheel(root: Path, folder: Path) -> None:
    """Pack this very crbm, wherever it came from, but without course/ and its solutions."""
    unpacked = folder / "wheel"
    made = shutil.ignore_patterns("_bundled", "__pycache__")
    shutil.copytree(Path(__file__).parents[2], unpacked / "crbm", ignore=made)
    site.copy_pages(root, unpacked / "crbm" / "_bundled")
    (about := unpacked / f"crbm-{__version__}.dist-info").joinpath("licenses").mkdir(parents=True)
    for name in ["METADATA", "WHEEL", "entry_points.txt", "licenses/LICENSE"]:
        (about / name).write_text(distribution("crbm").read_text(name) or "", "utf-8")
    subprocess.check_output([sys.executable, "-m", "wheel", "pack", unpacked, "-d", folder])
    shutil.rmtree(unpacked)


def assign(root: Path, number: int, class_list: Path, out: Path, secret: str) -> None:
    """Write a notebook for each student to out/assignment_N, and the answers to out/key_N.json."""
    if not secret.strip():
        raise CommandError("The secret is empty. Give a few words that no student can guess.")
    source = chapters.Chapter(_material(root, "assignment", [number])[0]).notebook()
    own_cell = next(cell for cell in source.cells if chapters.tagged(cell, "parameters"))
    key, solution = {}, dict[str, Any]()
    exec(source.cells[-1].source, solution)  # the course's own code, which defines `solve`
    sheets = f"assignment_{number}"
    key_file = f"key_{number}.json"
    with output_folder(out, sheets) as folder:
        for student in _read_class(class_list):
            who = " ".join(filter(None, student.values()))
            digest = hmac.digest(secret.encode(), f"{number} {who}".encode(), "sha256")
            data, answers = solution["solve"](np.random.default_rng([*digest[6:]]))
            key[code := digest[:6].hex()] = {"student": student, "answers": answers}
            own_cell.source = f"student = {who!r}\ncode = {code!r}\ndata = {data!r}"
            name = "_".join([*re.findall(r"\w+", who[:40]), code]) + ".ipynb"
            chapters.write_notebook(pages.for_students(source, {}), folder / sheets / name)
        _write_wheel(root, folder / sheets)
        (folder / key_file).write_text(json.dumps(key, indent=1, ensure_ascii=False), "utf-8")
    print(f"Wrote {len(key)} notebooks to {out / sheets}. Keep {out / key_file} to yourself.")


def mark(root: Path, key_file: Path, handed_in: Path, out: Path) -> None:
    """Write out/marks_N.csv, from the numbers that the notebooks show. Their code is not run."""
    found: dict[str, dict[str, str]] = {}  # the text of each student's files, by their names
    with suppress(KeyError, TypeError, ValueError):
        key = json.loads(key_file.read_bytes())
        found = {code: {} for code in key if key[code]["answers"]}
    if not found:
        raise CommandError(f"{key_file} is not a key that `crbm assign` wrote, such as key_1.json.")
    if not handed_in.is_dir():
        raise CommandError(f"{handed_in} is no folder. Put the notebooks in one, unpacked.")
    for path in sorted(filter(Path.is_file, handed_in.rglob("*"))):
        name = path.relative_to(handed_in).as_posix()
        text = path.read_text("utf-8-sig", "replace")
        owners = [code for code in key if code in text] or [code for code in key if code in name]
        if len(owners) == 1 and not is_litter(name):
            found[owners[0]][name] = text
        elif not is_litter(name):
            print(f"{name!r} is no student's notebook of this assignment.")
    marks = pd.DataFrame([_marked(key[code], files) for code, files in found.items()])
    with output_folder(out, table := f"marks_{key_file.stem.removeprefix('key_')}.csv") as folder:
        write_csv(marks.set_index(marks.columns[0]).convert_dtypes(), folder / table)
    for student, remark in marks.set_index(marks.columns[0])["remark"].dropna().items():
        print(f"{student}: {remark}")
    print(f"Marked {marks['mark'].count()} of {len(marks)} students in {out / table}")


def _marked(entry: dict[str, Any], files: dict[str, str]) -> dict[str, Any]:
    """A student's row of the table. Without exactly one set of answers, the mark stays empty."""
    usable = [each for each in map(_answers_in, files.values()) if each]
    names = ", ".join(files)
    row = entry["student"] | {"mark": None, "out of": len(entry["answers"])}
    if not usable:
        fault = f"{names} is broken, or was saved without running its last cell."
        return row | {"remark": fault if files else "Nothing was handed in."}
    if any(answers != usable[0] for answers in usable):
        return row | {"remark": f"{names} have different answers. Keep one, and mark again."}
    points = dict.fromkeys(entry["answers"], 0)
    for name, (right, within) in entry["answers"].items():
        with suppress(KeyError, ValueError):  # not answered, or not a number
            points[name] = int(abs(float(usable[0][name]) - right) <= within)
    remark = f"Handed in more than once: {names}." if len(files) > 1 else None
    return row | {"mark": sum(points.values()), "remark": remark} | points


def _answers_in(notebook: str) -> dict[str, str]:
    """What the last cell of an assignment printed. It is empty for a broken notebook."""
    with suppress(AttributeError, KeyError, RecursionError, TypeError, ValueError):
        printed = ("".join(each.get("text", "")) for each in chapters.outputs(json.loads(notebook)))
        return dict(re.findall(r"Answer: (\w+) = (.*)", "".join(printed)))
    return {}


def _read_class(path: Path) -> list[dict[str, str]]:
    """Each student's cells, by their titles. The list need have no titles."""
    try:
        if isinstance(grid := next(read_grids(path, None, None)), NoTable):
            raise grid
        rows = [[" ".join(row)] if grid.separator == " " else row for _, row in grid.rows]
    except (StopIteration, ValueError):
        raise CommandError(f'{path} cannot be read. Save it as xlsx, or as "CSV UTF-8".') from None
    cells = pd.DataFrame(dict(enumerate(map(tidy, row))) for row in rows)
    cells = cells.replace("", np.nan).dropna(how="all").dropna(how="all", axis=1).fillna("")
    is_title = cells.map(lambda cell: bool(re.fullmatch(_TITLES, title_key(cell))))
    titles = [f"column {j + 1}" for j in cells]
    for line, row in cells[(is_title & (is_title.sum() == 1)).any(axis=1)][:1].iterrows():
        titles = row.where(row != "", titles).tolist()
        cells = cells[cells.index > line]
    if cells.empty or cells.duplicated().any():
        cure = "Give each student one row, with a student number if two have the same name."
        raise CommandError(f"{path} is empty, or has the same row twice. {cure}")
    return cells.set_axis(titles, axis=1).to_dict("records")


def _material(root: Path, kind: str, numbers: list[int]) -> list[Path]:
    """The files course/KIND_NUMBER with these `numbers`, or else all."""
    if not (found := sorted(root.glob(f"course/{kind}_*"))):
        raise CommandError("This crbm is the students' copy. Install it from the repository.")
    if not all(0 < number <= len(found) for number in numbers):
        raise CommandError(f"The {kind} must be a number from 1 to {len(found)}.")
    return [found[number - 1] for number in numbers] or found
