"""The `crbm` command line. Each command is the function of its name, in one of the modules here.

Those are imported only when needed, so that `crbm --help` answers at once, and without Jupyter.
"""

import argparse
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from crbm import __version__
from crbm.base import bundled
from crbm.teaching.publish import CommandError

_BOOK_EXTRA = ["ipykernel", "jupyter_book", "jupytext", "papermill", "seaborn", "wheel"]
_COURSE = ("students", "slides", "assign", "mark")
_KINDS = ("panel", "portfolio", "defaults", "transitions", "macro", "ratings")
_COMMANDS = {  # what each does, and its default OUT if it writes to one
    "read": ("show how a file of yours is read, without running a chapter", ""),
    "book": ("run every chapter and build the site", "_build"),
    "run": ("run one chapter, and write it as a web page", "_runs"),
    "compare": ("run one chapter for several values of a parameter", "_compare"),
    "students": ("write the chapters as notebooks without solutions", "_students"),
    "slides": ("write a deck of slides for each week", "_slides"),
    "assign": ("write an assignment, with a portfolio for each student", "_assignment"),
    "mark": ("mark the notebooks that were handed in", "_marks"),
    "refresh": ("in a checkout, remake the stored notebooks from their sources", ""),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    options = vars(_parse(argv))
    try:
        with _tidy_exit():
            _dispatch(options.pop("command"), options)
    except (CommandError, OSError) as error:
        print(f"crbm: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("crbm: interrupted.", file=sys.stderr)
        return 130
    return 0


def _dispatch(name: str, options: dict) -> None:
    if name != "read" and not all(map(find_spec, _BOOK_EXTRA)):
        raise CommandError(
            f"`crbm {name}` needs the book extra, which brings Jupyter. Install crbm again "
            'from the same place with [book] added: pip install ".[book]" in a checkout, '
            'or pip install "FILE.whl[book]", or pip install "crbm[book] @ git+URL".'
        )
    if "pairs" in options:
        gather = import_module("crbm.teaching.publish.parameters").gather
        options["given"] = gather(options.pop("files"), options.pop("pairs"))
    if name == "read":
        import_module("crbm.teaching.publish.preview").read(**options)
    else:
        module = import_module(
            "crbm.teaching.publish.course" if name in _COURSE else "crbm.teaching.publish.commands"
        )
        getattr(module, name)(bundled(), **options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="crbm",
        description="Run the book on credit risk with RBMs, on its simulated data or on your own.",
        epilog="Example: crbm book out -p panel pds.xlsx -p unit percent",
    )
    parser.add_argument("--version", action="version", version=f"crbm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    add = {
        name: commands.add_parser(name, help=text, description=f"crbm {name}: {text}.").add_argument
        for name, (text, _) in _COMMANDS.items()
    }
    add["read"]("path", metavar="FILE", type=Path, help="a table, or a folder of scenarios")
    add["read"]("--kind", choices=_KINDS, help="what the file holds (default: by its titles)")
    for name in ("run", "compare"):
        add[name]("wanted", metavar="CHAPTER", help="its number, letter or name, such as 3 or a")
    add["compare"]("name", metavar="NAME", help="the parameter, such as seed")
    add["compare"]("values", metavar="VALUE", nargs="+", help="two or more of its values")
    add["slides"]("--week", dest="weeks", metavar="N", type=int, action="append", default=[])
    add["assign"]("number", metavar="NUMBER", type=int, help="of the assignment: 1, 2 or 3")
    add["assign"]("class_list", metavar="CLASS", type=Path, help="a row for each student")
    add["assign"]("--secret", required=True, help="your own words, which fix the portfolios")
    add["mark"]("key_file", metavar="KEY", type=Path, help="key_N.json, from `crbm assign`")
    add["mark"]("handed_in", metavar="FOLDER", type=Path, help="the students' notebooks")
    add["refresh"]("wanted", metavar="CHAPTER", nargs="*", help="default: every chapter")
    for name, folder in ((name, folder) for name, (_, folder) in _COMMANDS.items() if folder):
        about = f"a new or empty folder, or one that crbm wrote before (default: {folder})"
        flag = "--out" if name == "compare" else "out"  # after its values, OUT would be one more
        add[name](flag, metavar="OUT", nargs="?", type=Path, default=folder, help=about)
    about = "chapters to run at a time; 1 needs the least memory (default: 2)"
    add["book"]("--jobs", type=int, choices=range(1, 10), default=2, metavar="N", help=about)
    for name in ("read", "book", "run", "compare", "slides"):
        repeatable = partial(add[name], action="append", default=[])
        about = "set a parameter, such as panel, portfolio, seed, device or preset"
        about = "set an option, such as unit, sheet, columns or drop" if name == "read" else about
        repeatable("-p", dest="pairs", metavar=("NAME", "VALUE"), nargs=2, help=about)
        about = "read parameters from a YAML file; -p takes precedence"
        repeatable("-f", dest="files", metavar="FILE", type=Path, help=about)
    return parser


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    # In `run 3 -p seed 1 out`, argparse has settled on the default OUT before it meets `out`.
    if rest and rest[0][:1] != "-" and str(getattr(args, "out", "")) in ("_runs", "_assignment"):
        args.out = Path(rest.pop(0))
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args


@contextmanager
def _tidy_exit() -> Iterator[None]:
    """Let `kill` or a closed terminal unwind as Ctrl-C does, so that no work folder stays."""
    stops = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]
    may_catch = threading.current_thread() is threading.main_thread()
    # nohup has its own wish for a signal, and keeps it.
    caught = [each for each in stops if may_catch and signal.getsignal(each) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, lambda received, frame: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)
