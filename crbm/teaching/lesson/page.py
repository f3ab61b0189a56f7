"""A chapter's page: how it starts, and how sentences, notes, figures and tables are put on it.

All text is escaped, so an obligor may have any name.
"""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import HTML, display
from jinja2 import Template
from matplotlib.figure import Figure
from PIL import Image

from crbm.base import bundled, checks
from crbm.credit import PRESETS
from crbm.teaching.lesson import plots
from crbm.teaching.lesson.wording import number, rounded
from crbm.teaching.options import for_main_file, parse

_FILE_OPTIONS: tuple[str, ...] = ("unit", "dayfirst", "decimal", "encoding", "sheet", "gaps")
_FILE_OPTIONS += ("ratings", "as_of", "asset_class")
_PYTHONS_WAY = warnings.showwarning
_NO_MATH = "tex2jax_ignore mathjax_ignore"


@dataclass
class Page:
    """What a running chapter remembers from one cell to the next."""

    results: Path | None = None  # the folder for tables as CSV files
    file_options: dict[str, Any] = field(default_factory=dict)
    notes: set[str] = field(default_factory=set)  # those shown so far
    stand_in: bool = False  # whether simulated data has taken the place of the reader's


current = Page()


def start(results: str = "", parameters: Mapping[str, Any] | None = None, **named: Any) -> None:
    """Begin a page: set the plot style, and show each warning from here on as a note, once.

    Args:
        results: The folder to which `table` writes CSV files, or empty for none.
        parameters: The same as `named`, in a dict.
        **named: The chapter's parameters that `lesson` needs. `preset` and `level` are checked.
            `options`, and those such as `unit` that have a parameter of their own, are kept for
            reading the files. The files' own parameters show which of them is the main one.
    """
    global current
    given = {**(parameters or {}), **named}
    checks.one_of(given.get("preset", "quick"), "preset", PRESETS)
    checks.probability(given.get("level", 0.99), "level")
    by_name = {name: given[name] for name in _FILE_OPTIONS if name in given}
    options = parse(given.get("options")) | parse(by_name)
    if "panel" in given:
        options = for_main_file(options, given)
    current = Page(Path(results) if results else None, options)
    plots.use_style()
    # Last in line, so that a chapter's own filters come first.
    warnings.filterwarnings("always", category=UserWarning, append=True)
    warnings.showwarning = _show_warning


def say(sentences: str, kind: str = "say") -> None:
    """Show computed prose. `kind` may also be "note" or "caption"."""
    markup = f'<p class="crbm-{kind} {_NO_MATH}">{html.escape(sentences)}</p>'
    display({"text/html": markup, "text/plain": sentences}, raw=True)


def note(message: str) -> None:
    """Show a note, unless this page has shown it already."""
    if message not in current.notes:
        current.notes.add(message)
        say(f"Note: {message}", kind="note")


@contextmanager
def notes(hide: str = "") -> Iterator[None]:
    """Hold back a block's notes until it ends, and drop those that start with `hide`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for message in (str(warning.message) for warning in caught):
        if not (hide and message.startswith(hide)):
            note(message)


def figure(fig: Figure, caption: str, alt: str, number: str = "") -> None:
    """Show a figure with its caption, and its description for readers who cannot see it."""
    caption = f"Figure {number}. " * bool(number) + caption
    width = round(100 * fig.get_figwidth())
    about = {"image/png": {"alt": alt, "width": width}, "figure": number, "caption": caption}
    display({"image/png": _png(fig), "text/plain": alt}, metadata=about, raw=True)
    say(caption, kind="caption")


def play(draw: Callable[..., str], sliders: dict, caption: str, alt: str, number: str) -> None:
    """Show a figure with `sliders`, each a name and its numbers. Every setting is drawn now.

    `draw(ax, *numbers)` draws one setting, and returns a sentence about it.
    """
    (fig, ax) = plt.subplots(figsize=(5.2, 3.2))
    frames = []
    for numbers in product(*sliders.values()):
        ax.clear()
        frames.append((draw(ax, *numbers), _png(fig))[::-1])
        fig.set_layout_engine(None)  # so that the axes stand still
    labels = {name: [f"{each:g}" for each in numbers] for name, numbers in sliders.items()}
    template = Template(bundled("book/_static/play.html").read_text("utf-8"), autoescape=True)
    display(HTML(template.render(frames=frames, sliders=labels, alt=alt)))
    say(f"Figure {number}. {caption}", kind="caption")


def table(
    frame: pd.DataFrame,
    caption: str,
    save_as: str = "",
    rows: int | None = None,
    digits: int | None = None,
) -> None:
    """Show the first `rows` of a table, and write all of it to the results folder as `save_as`.

    With `digits`, the page shows floats as `rounded` does. The file keeps every digit.
    """
    shown = number if digits is None else partial(rounded, digits=digits)
    with pd.option_context("display.max_colwidth", None):
        body = frame.iloc[:rows].to_html(float_format=shown, na_rep="–", border=0)
    # Tables of simulated stand-ins are kept apart from the reader's own.
    name = save_as and f"{'simulated/' * current.stand_in}{save_as}"
    about = {"table": name, "levels": [axis.nlevels for axis in frame.axes], "caption": caption}
    display(HTML(f'<div class="crbm-table {_NO_MATH}">{body}</div>'), metadata=about)
    say(caption, kind="caption")
    if name and current.results is not None:
        write_csv(frame, current.results / f"{name}.csv")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table whose text stays text in a spreadsheet."""
    path.parent.mkdir(parents=True, exist_ok=True)
    safe = frame.apply(lambda cells: cells if cells.dtype.kind in "iuf" else cells.map(_inert))
    # The byte-order mark makes Excel read UTF-8.
    safe.rename(index=_inert, columns=_inert).to_csv(path, encoding="utf-8-sig")


def answer(
    name: str, given: Any, right: Any, hint: str, rtol: float = 0.01, atol: float = 0
) -> None:
    """Tell a student whether the answer `given` to an exercise is near the `right` one."""
    verdict = "has no value yet." if given is ... else f"is not right yet. {hint}"
    with suppress(TypeError, ValueError):
        numbers = np.asarray(given, dtype=float).ravel()
        if numbers.size == np.size(right) and np.allclose(numbers, np.ravel(right), rtol, atol):
            verdict = "is right."
    print(name, verdict)


def check(label: str, value: float, recorded: float, within: float) -> None:
    """Print whether a random result is near the one recorded for the default parameters.

    `pytest --nbval` compares the line, which stays the same while the digits vary between CPUs.
    """
    if np.abs(value - recorded) <= within:
        print(f"{label}: as recorded ({recorded:g} ± {within:g})")
    else:
        print(f"{label}: {value:.4g}; the default parameters give {recorded:g} ± {within:g}")


def _png(fig: Figure) -> str:
    """The picture in base 64. A palette of 256 colours looks the same at a third of the size."""
    drawn, packed = io.BytesIO(), io.BytesIO()
    fig.savefig(drawn, format="png", dpi=160, facecolor="white")
    plt.close(fig)
    picture = Image.open(drawn).convert("RGB")
    picture.quantize(256, Image.Quantize.MEDIANCUT).save(packed, format="png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def _show_warning(message: Warning | str, category: Any, *where: Any, **more: Any) -> None:
    """A warning for the user becomes a note. One for programmers is shown as Python does."""
    if issubclass(category, UserWarning):
        note(str(message))
    else:
        _PYTHONS_WAY(message, category, *where, **more)


def _inert(cell: Any) -> Any:
    """Mark text that a spreadsheet would run as a formula with its sign for text, an apostrophe."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell
