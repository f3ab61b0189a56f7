"""The `crbm` command, on a throwaway book of two tiny chapters."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import psutil
import pytest
from bs4 import BeautifulSoup
from joblib import cpu_count

from crbm.base import bundled
from crbm.teaching.publish import CommandError, cli, site
from crbm.teaching.publish.chapters import Chapter, all_chapters, find_chapter
from crbm.teaching.publish.execute import Shortener, starting_order
from crbm.teaching.publish.parameters import assign, gather

FIRST = """\
# %% [markdown]
# # 1. First
#
# As {cite:t}`rbm` show {cite:p}`rbm`, see [the start](index.md) and {term}`sums <sum>`, {eq}`sum`:
#
# $$
# L = \\sum_i v_i
# $$ (sum)

# %% tags=["parameters", "hide-input"]
panel = "toy"
seed = 0
preset = "quick"
unit = ""
sheet = ""
gaps = ""
encoding = ""
dayfirst = None
rate = 0.5
results = ""

# %%
import sys
import warnings
from pathlib import Path

print("seed", seed, Path(sys.executable).name)
print("a progress bar", file=sys.stderr)
warnings.warn("Few rows.")
if results:
    Path(results).mkdir(exist_ok=True)
    Path(results, f"seed{seed}.csv").write_text(panel if panel == "toy" else open(panel).read())

# %% [markdown]
# ```{exercise} Add up
# :label: ex-add
# What is 6 times 7?
# ```

# %% [markdown] tags=["solution"]
# ```{solution-start} ex-add
# :class: dropdown
# ```

# %% tags=["solution", "remove-input"]
print("The answer is", 6 * 7)

# %% [markdown] tags=["solution"]
# ```{solution-end}
# ```

# %% tags=["remove-cell"]
print("checked")  # lesson.check(...)
"""
SECOND = """\
# %% [markdown]
# # A. Second
# ## The risky part

# %% tags=["parameters"]
macro = ""
history = ""
quarter = ""
device = "cpu"
ratings = ""
summary_only = False
trouble = ""

# %%
import os

if trouble == "error":
    raise ValueError("Set history=x.")
if trouble == "crash":
    os._exit(1)
"""
HINT = "On the command line, that is: -p history VALUE"
PAGES = {
    "pyproject.toml": "",
    "_toc.yml": "format: jb-book\nroot: book/index\n"
    "chapters:\n- file: book/01_first\n- file: book/a_second\n",
    "book/index.md": "# Start\n\n```{bibliography}\n```\n\n```{glossary}\nsum\n  A total.\n```\n",
    "book/references.bib": '@misc{rbm, author={A Smith and B M{\\"u}ller}, title={T}, year=2022}',
    "book/_static/book.css": "",
    "book/01_first.py": FIRST,
    "book/a_second.py": SECOND,
}


@pytest.fixture
def root(tmp_path, monkeypatch):
    """The throwaway book, with the real settings. The user works in another folder."""
    root = tmp_path / "checkout"
    for name, text in PAGES.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, "utf-8")
    shutil.copy(bundled("_config.yml"), root)
    monkeypatch.setattr(cli, "bundled", lambda: root)
    monkeypatch.delenv("CRBM_REPOSITORY_URL", raising=False)
    monkeypatch.delenv("CRBM_COLAB_BRANCH", raising=False)
    (tmp_path / "my {work} é").mkdir()
    monkeypatch.chdir(tmp_path / "my {work} é")
    return root


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def printed(path):
    cells = nbformat.read(path, as_version=4).cells
    return "".join(out.get("text", "") for cell in cells for out in cell.get("outputs", []))


def typed(root, *pairs, files=()):
    first, second = assign(gather(files, pairs), all_chapters(root)).values()
    return first, second


@pytest.mark.parametrize("wanted", ["1", "01", "01_first", "01_f", "first", "book/01_first.py"])
def test_a_chapter_goes_by_number_or_name(root, wanted):
    assert find_chapter(root, wanted).name == "01_first"
    assert find_chapter(root, "A").name == "a_second"


@pytest.mark.parametrize("wanted", ["7", "", "third"])
def test_an_unknown_chapter_is_answered_with_the_choices(root, wanted):
    with pytest.raises(CommandError, match="01_first, a_second"):
        find_chapter(root, wanted)


def test_values_take_the_type_of_the_default_and_go_only_where_declared(root):
    pairs = {"seed": "1e3", "sheet": "2020", "dayfirst": "false", "rate": "1e-3"}
    first, second = typed(root, *pairs.items(), ("trouble", "007"))
    assert repr(first) == repr({"seed": 1000, "sheet": "2020", "dayfirst": False, "rate": 0.001})
    assert second == {"trouble": "007"}


def test_a_yaml_file_gives_the_same_values_and_the_command_line_wins(root):
    Path("p.yaml").write_text("seed: 1\nsheet: 010\ndayfirst: null\nrate: 1e-3\n")
    first, _ = typed(root, ("seed", "2"), files=[Path("p.yaml")])
    assert first == {"seed": 2, "sheet": "010", "dayfirst": None, "rate": 0.001}


def test_macro_takes_several_paths_in_any_spelling(root):
    Path("history").mkdir()
    Path("severe.zip").touch()
    Path("p.yaml").write_text("macro: [history, severe.zip]")
    expected = {"macro": [str(Path.cwd() / "history"), str(Path.cwd() / "severe.zip")]}
    assert typed(root, ("macro", f"history{os.pathsep}severe.zip"))[1] == expected
    assert typed(root, ("macro", "history"), ("macro", "severe.zip"))[1] == expected
    assert typed(root, files=[Path("p.yaml")])[1] == expected


def test_columns_and_drop_add_up_when_they_are_repeated():
    pairs = [("columns", "name: Client"), ("drop", "Sum, all"), ("columns", "pd: none")]
    (share,) = assign(
        gather([], [*pairs, ("drop", "line 7")]), [find_chapter(bundled(), "9")]
    ).values()
    expected = {"columns": {"name": "Client", "pd": None}, "drop": ["Sum, all", "line 7"]}
    assert share == {"options": expected}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-p sede 1", "no parameter 'sede'. Did you mean 'seed'?"),
        ("-p seed one", "must be a whole number"),
        ("-p seed 1.5", "must be a whole number"),
        ("-p seed -1", "0 or more"),
        ("-p rate nan", "must be a number"),
        ("-p rate 0.9,0.99", "must be a number"),
        ("-p dayfirst maybe", "true or false"),
        ("-p preset fast", "'quick', 'paper'"),
        ("-p unit pct", "'percent'"),
        ("-p gaps fill", "'carry'"),
        ("-p quarter soon", "such as 2021Q2"),
        ("-p history missing", "there is no file"),
        ("-p encoding klingon", "text encoding"),
        ("-p device gpu", "no such device"),
        ("-p panel missing.csv", "there is no file"),
        ("-p panel .", "that is a folder"),
        ("-p macro missing", "there is no file"),
        ("-p ratings missing.csv", "there is no file"),
        ("-p summary_only true", "use: crbm run a_second -p summary_only true"),
        ("-p results here", "OUT/results"),
        ("-f missing.yaml", "Cannot read the parameter file"),
        ("-f list.yaml", "one `name: value` a line"),
        ("-f nested.yaml", "a single value"),
    ],
)
def test_a_bad_parameter_is_refused_before_anything_runs(root, capsys, options, message):
    Path("list.yaml").write_text("- 1")
    Path("nested.yaml").write_text("seed: [1, 2]")
    assert cli.main(["book", "out", *options.split()]) == 1
    said = capsys.readouterr()
    assert message in said.err
    assert said.out == ""
    assert not Path("out").exists()


def test_run_reads_the_users_file_in_this_interpreter(root, capsys, monkeypatch):
    kernel = Path("jupyter/kernels/python3").absolute()
    kernel.mkdir(parents=True)
    spec = {"argv": ["no-such-python"], "display_name": "Other", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec))
    monkeypatch.setenv("JUPYTER_PATH", str(kernel.parents[1]))
    Path("it's 100%.csv").write_text("my PDs")

    assert cli.main(["run", "1", "-p", "panel", "it's 100%.csv", "-p", "seed", "3", "out"]) == 0
    assert Path("out/results/seed3.csv").read_text() == "my PDs"
    expected = f"seed 3 {Path(sys.executable).name}\nThe answer is 42\n"  # and no self-check
    assert printed("out/notebooks/01_first.ipynb") == expected
    said = capsys.readouterr()
    assert "UserWarning: Few rows." in said.err

    assert said.out.endswith(f"Open {Path('out/01_first.html')}\n")
    page = BeautifulSoup(Path("out/01_first.html").read_bytes(), "html.parser")
    assert page.title.text == "1. First"
    assert page.select_one("a[href='#cite-rbm']").text == "Smith and Müller (2022)"
    assert "Müller" in page.select_one("#cite-rbm").text
    assert r"\tag{1.1}" in page.select_one("div.math").text
    assert 'panel = "it\'s 100%.csv"' in page.select_one("details.hide").text
    assert (
        page.select_one("details.solution").get_text("|", strip=True) == "Solution|The answer is 42"
    )


def test_what_is_written_keeps_only_the_names_of_the_users_files(root, capsys):
    with (root / "book/a_second.py").open("a") as source:
        source.write(
            "\n# %%\nimport html\nfrom IPython.display import HTML, display\n"
            "print(*macro, os.path.join(history, 'gdp.csv'), os.getcwd() + os.sep)\n"
            "display(HTML(html.escape(history)))\n"
            "if trouble:\n    open(history)\n"
        )
    fed = Path("A&B's secret", "fed")
    fed.mkdir(parents=True)
    command = ["run", "a", "out", "-p", "macro", str(fed), "-p", "history", str(fed)]
    assert cli.main(command) == 0
    assert printed("out/notebooks/a_second.ipynb") == f"fed {Path('fed/gdp.csv')} \n"
    assert not [path for path, content in contents("out").items() if b"s secret" in content]
    assert cli.main([*command, "-p", "trouble", "open"]) == 1
    assert capsys.readouterr().err.endswith(': "fed"\n')


def test_a_summary_alone_neither_runs_nor_shows_the_lesson(root):
    with (root / "book/a_second.py").open("a") as source:
        source.write(
            "\n# %%\nprint('The summary of', ratings)\n"
            '\n# %% [markdown] tags=["lesson-starts"]\n# The lesson, after {cite:t}`rbm`.\n'
            "\n# %%\nraise ValueError('The lesson ran.')\n"
        )
    Path("scale.csv").touch()
    advised = ["run", "a_second", "-p", "summary_only", "true"]
    assert cli.main([*advised, "-p", "ratings", "scale.csv"]) == 0
    page = BeautifulSoup(Path("_runs/a_second.html").read_bytes(), "html.parser").main.text
    assert "The summary of scale.csv" in page
    assert "The lesson" not in page and "References" not in page


def test_a_path_with_backslashes_is_shortened_in_every_spelling(tmp_path):
    path = tmp_path / "é\\'\"" / "pds.csv" if os.name == "posix" else tmp_path / "pds.csv"
    path.parent.mkdir(exist_ok=True)
    path.touch()
    shorten = Shortener({"panel": str(path)}, folders=[])
    assert shorten.text(f"{path} {str(path)!r}") == "pds.csv 'pds.csv'"


def test_the_slowest_chapter_starts_second_wherever_it_stands():
    slowest = find_chapter(bundled(), "c")
    first, second, last = (Chapter(Path(name)) for name in ["01_a.py", "02_b.py", "d_c.py"])
    assert starting_order([first, second, slowest, last], 2) == [first, slowest, second, last]


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot send these to one process")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_command_leaves_no_folder_and_no_process(root, stop):
    started = root / "started"
    with (root / "book/a_second.py").open("a") as source:
        source.write(
            "\n# %%\nimport subprocess\nworker = subprocess.Popen(['sleep', '600'])\n"
            f"open({str(started)!r}, 'w').close()\nworker.wait()\n"
        )
    program = (
        "import pathlib, signal, sys; from crbm.teaching.publish import cli; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); "  # a background job ignores it
        f"cli.bundled = lambda: pathlib.Path({str(root)!r}); "
        "sys.exit(cli.main(['run', 'a', 'out']))"
    )
    with subprocess.Popen([sys.executable, "-c", program]) as command:
        while not started.exists() and command.poll() is None:
            time.sleep(0.1)
        children = psutil.Process(command.pid).children(recursive=True)
        command.send_signal(stop)
        assert command.wait(timeout=120) == 128 + stop
    assert len(children) >= 2
    assert not [c for c in children if c.is_running() and c.status() != psutil.STATUS_ZOMBIE]
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        ("error", 'raise ValueError("Set history=x.")\nValueError: Set history=x.\n' + HINT),
        ("crash", "Python was stopped"),
    ],
)
def test_a_failed_chapter_says_where_and_why_and_changes_nothing(root, capsys, trouble, cause):
    assert cli.main(["students", "out"]) == 0
    before = contents("out")
    assert cli.main(["run", "a", "out", "-p", "trouble", trouble]) == 1
    said = capsys.readouterr().err
    assert 'a_second failed in code cell 3 under "The risky part"' in said
    assert cause in said
    assert len(said.splitlines()) <= 4
    assert contents("out") == before


def test_a_failed_chapter_stops_the_one_beside_it(root, capsys):
    finished = root / "finished"
    with (root / "book/01_first.py").open("a") as source:
        source.write(f"\n# %%\nimport time\ntime.sleep(120)\nPath({str(finished)!r}).touch()\n")
    with (root / "book/a_second.py").open("a") as source:
        source.write("\n# %%\nraise ValueError('No good.')\n")
    if cpu_count() < 2:
        pytest.skip("one core runs one chapter at a time")
    assert cli.main(["book", "out"]) == 1
    assert "a_second failed" in capsys.readouterr().err
    assert not finished.exists() and not Path("out").exists()


def test_book_and_plain_jupyter_book_take_turns_in_one_folder(root, monkeypatch):
    def plain_build():
        command = "import gc; gc.disable(); from jupyter_book.cli.main import main; main()"
        subprocess.run([sys.executable, "-c", command, "build", ".", "-W", "-q"], check=True)
        return page.read_text("utf-8")

    monkeypatch.chdir(root)
    page = Path("_build/html/book/01_first.html")
    assert cli.main(["refresh"]) == 0
    sources = contents("book")
    assert "seed 0" in plain_build()
    Path("_build/html/CNAME").write_text("mine")

    assert cli.main(["book", "-p", "seed", "5"]) == 0
    html = page.read_text("utf-8")
    assert "seed 5" in html
    assert "# Set for this run" in html
    assert "injected-parameters" not in html
    assert "mybinder.org" not in html
    assert "seed 5" in printed("_build/notebooks/01_first.ipynb")
    assert "seed 5" in printed("_build/html/_sources/book/01_first.ipynb")
    download = Path("_build/html/_sources/book/01_first.ipynb").read_text("utf-8")
    assert "Installs crbm" in download and "{exercise}" not in download
    assert Path("_build/results/seed5.csv").read_text() == "toy"
    assert Path("_build/html/CNAME").read_text() == "mine"
    assert not list(Path("_build").rglob("*.yours-*"))
    assert contents("book") == sources

    monkeypatch.setenv("CRBM_REPOSITORY_URL", "https://git.example.org/risk/books/crbm.git")
    html = plain_build()
    assert "seed 0" in html
    assert 'href="https://git.example.org/risk/books/crbm.git"' in html and "Colab" not in html

    monkeypatch.setenv("CRBM_REPOSITORY_URL", "https://github.com/owner/crbm.git")
    monkeypatch.setenv("CRBM_COLAB_BRANCH", "handouts")
    html = plain_build()
    assert "https://mybinder.org/v2/gh/owner/crbm/main?urlpath=lab/tree/book/01_first.ipynb" in html
    assert "colab.research.google.com/github/owner/crbm/blob/handouts/book/01_first.ipynb" in html


@pytest.mark.parametrize(
    ("given", "url", "service"),
    [
        ("https://me:password@github.com/a/b.git/", "https://github.com/a/b", "github"),
        ("https://gitlab.com/a/b", "https://gitlab.com/a/b", "gitlab"),
        ("https://gitlab.com/a/group/b", "https://gitlab.com/a/group/b", ""),
        ("git@example.org:a/b.git", "ssh://git@example.org/a/b.git", ""),
    ],
)
def test_a_repository_may_be_anywhere(root, monkeypatch, given, url, service):
    monkeypatch.setenv("CRBM_REPOSITORY_URL", given)
    assert site.repository_url(root) == url
    assert site.known_service(url) == service


def test_a_warning_fails_the_book(root, capsys):
    (root / "_toc.yml").write_text("format: jb-book\nroot: book/index\n")
    (root / "book/index.md").write_text("# Start\n\nSee [this](nowhere.md).")
    assert cli.main(["book", "out"]) == 1
    assert "nowhere.md" in capsys.readouterr().err
    assert not Path("out").exists()


def test_refresh_gives_the_same_bytes_each_time_and_no_machine_path(root):
    with (root / "book/01_first.py").open("a") as source:
        source.write("\n# %%\nprint(Path.cwd() / 'table.csv')\n")
    assert cli.main(["refresh", "1"]) == 0
    first = (root / "book/01_first.ipynb").read_bytes()
    assert printed(root / "book/01_first.ipynb").endswith("42\nchecked\ntable.csv\n")
    assert cli.main(["refresh", "1"]) == 0
    assert (root / "book/01_first.ipynb").read_bytes() == first


def test_students_get_no_solutions_and_plain_markdown(root):
    assert cli.main(["students"]) == 0
    notebook = nbformat.read("_students/01_first.ipynb", as_version=4)
    nbformat.validate(notebook)
    opening, _, _, _, exercise = (cell.source for cell in notebook.cells)
    assert opening == (
        "# 1. First\n\nAs Smith and Müller (2022) show (Smith and Müller, 2022), "
        "see the start and sums, (1.1):\n\n$$\nL = \\sum_i v_i \\tag{1.1}\n$$"
    )
    assert exercise == "### Exercise 1.1: Add up\n\nWhat is 6 times 7?"


def test_what_the_site_folds_is_folded_in_jupyter_and_colab(root):
    assert cli.main(["students"]) == 0
    _, install, parameters, shown, _ = nbformat.read("_students/01_first.ipynb", as_version=4).cells
    for cell in install, parameters:
        assert cell.metadata.jupyter.source_hidden and cell.metadata.cellView == "form"
    assert parameters.source.startswith("# @title Parameters\npanel")
    assert not shown.metadata and "@title" not in shown.source


def test_the_students_wheel_installs_and_holds_no_assignment(root, tmp_path):
    (root / "course").mkdir()
    (root / "course/assignment_1.py").write_text("the solution")
    assert cli.main(["students"]) == 0
    (wheel,) = Path("_students").glob("crbm-*.whl")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*pip, "--target", tmp_path / "site", wheel], check=True, capture_output=True)
    assert (tmp_path / "site/crbm/_bundled/book/01_first.py").read_text("utf-8") == FIRST
    assert not [
        path for path, data in contents(tmp_path / "site").items() if data == b"the solution"
    ]
    program = [sys.executable, "-S", "-m", "crbm", "--version"]
    assert subprocess.check_output(program, cwd=tmp_path / "site").startswith(b"crbm 0.")


def test_binders_script_turns_the_stored_notebooks_into_handouts(root, monkeypatch):
    script = bundled(".binder/postBuild").read_text("utf-8").split("PYTHON")[1].lstrip("'")
    monkeypatch.chdir(root)
    nbformat.write(Chapter(root / "book/01_first.py").notebook(), "book/01_first.ipynb")
    exec(script, {})
    handout = Path("book/01_first.ipynb").read_text("utf-8")
    assert "Installs crbm" in handout and "{exercise}" not in handout


@pytest.mark.parametrize("url", ["", "https://example.org/crbm.git"])
def test_the_install_cell_takes_a_wheel_or_the_repository_and_never_pypi(root, monkeypatch, url):
    monkeypatch.setenv("CRBM_REPOSITORY_URL", url)
    assert cli.main(["students"]) == 0
    cell = nbformat.read("_students/01_first.ipynb", as_version=4).cells[1].source
    installed = []
    monkeypatch.setattr(subprocess, "run", lambda command, check: installed.append(command[5]))
    exec(cell, {})
    assert not installed

    monkeypatch.setitem(sys.modules, "crbm", None)
    if url:
        exec(cell, {})
        assert installed == [f"git+{url}"]
    else:
        with pytest.raises(ModuleNotFoundError, match="not on PyPI"):
            exec(cell, {})
    wheel = Path("crbm-0.1.0-py3-none-any.whl").absolute()
    wheel.touch()
    exec(cell, {})
    assert installed[-1] == wheel


@pytest.mark.parametrize("command", [["book"], ["run", "1"], ["students"]])
@pytest.mark.parametrize("out", ["mine", "mine/html/index.html"])
def test_a_folder_or_file_that_crbm_did_not_make_is_refused(root, capsys, command, out):
    Path("mine/html").mkdir(parents=True)
    Path("mine/html/index.html").write_text("my site")
    assert cli.main([*command, out]) == 1
    assert "folder" in capsys.readouterr().err
    assert contents("mine") == {Path("mine/html/index.html"): b"my site"}


def test_a_second_run_drops_its_stale_files_and_keeps_the_users(root):
    assert cli.main(["students", "out"]) == 0
    Path("out/notes.txt").write_text("added")
    Path("out/01_first.ipynb").write_text("edited")
    (root / "book/a_second.py").unlink()
    assert cli.main(["students", "out"]) == 0
    assert Path("out/notes.txt").read_text() == "added"
    assert Path("out/01_first.yours-1.ipynb").read_text() == "edited"
    assert nbformat.read("out/01_first.ipynb", as_version=4).cells
    assert not Path("out/a_second.ipynb").exists()


def test_without_the_extra_the_commands_say_what_to_install(root, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "papermill", None)
    assert cli.main(["book"]) == 1
    assert 'pip install ".[book]"' in capsys.readouterr().err
