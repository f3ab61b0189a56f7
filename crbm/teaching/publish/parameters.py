"""The user's parameters, from the command line to each chapter's share of them.

They are checked against those that the chapters declare. Every value arrives as text, from a YAML
file too, and takes the type of the chapter's default. So a sheet called 2020 stays a name, and
`false` and `1e-3` become what they look like. An option for reading files may be given by its own
name, and is folded into `options`.

The rest of crbm is slow to import, so it is imported only where a value needs it.
"""

import codecs
import math
import os
import re
import sys
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from crbm.teaching.publish import CommandError

if TYPE_CHECKING:
    from crbm.teaching.publish.chapters import Chapter

_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NOTHING = {"", "none", "null", "~"}
_FILES = ("panel", "portfolio", "ratings", "history", "defaults", "transitions")
_BUILT_IN_PANELS = ("toy", "merton30")
_CURES = {
    "encoding": "must be a text encoding, such as utf-8 or cp1252.",
    "quarter": "must be a quarter, such as 2021Q2.",
    "device": "torch has no such device here. Use cpu, cuda or mps.",
}


def gather(files: Iterable[Path], pairs: Sequence[tuple[str, str]]) -> dict[str, Any]:
    """The text of each parameter. A later one wins, but macro, columns, states and drop add up."""
    given: dict[str, Any] = {}
    for path in files:
        try:
            content = yaml.load(path.read_bytes(), Loader=yaml.BaseLoader) or {}
        except (OSError, yaml.YAMLError) as error:
            raise CommandError(f"Cannot read the parameter file {path}: {error}") from None
        if not isinstance(content, dict):
            raise CommandError(f"{path} must hold one `name: value` a line, such as `seed: 1`.")
        given |= content
    for name in dict(pairs):
        values = [value for each, value in pairs if each == name]
        given[name] = ", ".join(values) if name.endswith(("columns", "states")) else values[-1]
        if name == "macro" or (name.endswith("drop") and values[1:]):
            given[name] = values
    return given


def assign(given: dict[str, Any], chapters: list["Chapter"]) -> dict["Chapter", dict[str, Any]]:
    """Each chapter's share of the parameters, checked and typed."""
    declared = {chapter: chapter.defaults() for chapter in chapters}
    known = sorted({name for defaults in declared.values() for name in defaults} - {"results"})
    undeclared = [name for name in given if name not in known]
    foldable = option_names() if undeclared and "options" in known else []
    for name in undeclared:
        if name == "results":
            raise CommandError("The result tables go to OUT/results. Choose OUT instead.")
        if name not in foldable:
            owner = chapters[0].name if len(chapters) == 1 else "The book"
            close = get_close_matches(name, known + foldable, n=1)
            guess = "".join(f" Did you mean {n!r}?" for n in close)
            raise CommandError(
                f"{owner} has no parameter {name!r}.{guess} "
                f"It takes: {', '.join(known) or 'no parameters'}."
            )
    plan = {chapter: _share(given, defaults) for chapter, defaults in declared.items()}
    if any("options" in share for share in plan.values()):
        _route_options(plan, declared, given)
    return plan


def _route_options(plan: dict, declared: dict, given: dict[str, Any]) -> None:
    """Lead each option to its file, and point out those that no file of this run can use."""
    from crbm.teaching.options import for_main_file, without_a_file

    options: dict[str, Any] = {}
    for chapter, share in plan.items():
        options |= share.get("options", {})
        # A chapter that takes no panel cannot see for itself whose the bare options are.
        if "options" in share and "panel" not in declared[chapter]:
            share["options"] = for_main_file(share["options"], given)
    for name in without_a_file(options, given):
        print(f"crbm: the option {name} was not used, as no file is given for it.", file=sys.stderr)


def on_the_command_line(message: str, names: Collection[str]) -> str:
    """`message`, and how to give with -p those of `names` that it advises."""
    advised = [name for name in dict.fromkeys(re.findall(r"(\w+)=", message)) if name in names]
    forms = {"columns": '"ROLE: TITLE"', "states": '"NAME: ROLE"', "order": '"BEST, ..., WORST"'}
    words = [f"-p {name} {forms.get(name.rpartition('_')[2], 'VALUE')}" for name in advised]
    return f"{message}\nOn the command line, that is: {', '.join(words)}" if words else message


def option_names() -> list[str]:
    """The options for reading files, which a chapter with `options` takes by their own names."""
    from crbm.teaching.options import OPTIONS

    return list(OPTIONS)


def _share(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    own = [name for name in given if name in defaults and name != "options"]
    share = {name: _value(name, given[name], defaults[name]) for name in own}
    rest = {name: text for name, text in given.items() if name not in own}
    if "options" in defaults and rest and (options := _options(rest)):
        share["options"] = options
    return share


def _options(given: dict[str, Any]) -> dict[str, Any]:
    """`options`, with those on top that were given by their own names."""
    from crbm.teaching.options import OPTIONS, parse

    try:
        options = parse(given.get("options")) | parse({n: given[n] for n in given if n in OPTIONS})
    except ValueError as error:
        raise CommandError(str(error)) from None
    for name, value in options.items():
        try:
            options[name] = _usable(OPTIONS[name][1], value)
        except ValueError as error:
            raise CommandError(f"The option {name} is {value!r}, but {error}") from None
    return options


def _value(name: str, text: Any, default: Any) -> Any:
    try:
        if name == "macro":
            return _macro_paths(text)
        if isinstance(text, str) and text.lower() in _NOTHING and default in (None, ""):
            return default
        return _usable(name, _typed(text, default))
    except ValueError as error:
        raise CommandError(f"The parameter {name} is {text!r}, but {error}") from None


def _typed(text: Any, default: Any) -> Any:
    """`text` as a value of the same type as `default`."""
    if not isinstance(text, str):
        raise ValueError("must be a single value.")
    if isinstance(default, str):
        return text
    if default is None or isinstance(default, bool):  # None leaves a yes or no open
        if text.lower() not in _BOOLEANS:
            raise ValueError("must be true or false.")
        return _BOOLEANS[text.lower()]
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if isinstance(default, int):
        if not number.is_integer() or number < 0 <= default:
            raise ValueError(f"must be a whole number, 0 or more, such as {default}.")
        return int(text) if text.isdecimal() else int(number)
    if not math.isfinite(number):
        raise ValueError(f"must be a number, such as {default}.")
    return number


def _usable(name: str, value: Any) -> Any:
    """Refuse now what a chapter would refuse minutes later."""
    if name in _FILES and not (name == "panel" and value in _BUILT_IN_PANELS):
        if os.path.isdir(path := _existing(value)) and name != "history":
            raise ValueError("that is a folder. Name the file in it.")
        return path
    from crbm.base.checks import torch_device
    from crbm.base.macro_inputs import as_quarter

    if (choices := _choices(name)) and value not in choices:
        raise ValueError(f"must be one of {', '.join(map(repr, choices))}.")
    try:
        if name == "encoding":
            codecs.lookup(value)
        elif name == "quarter":
            as_quarter(value, name)
        elif name == "device" and value != "cpu":
            torch_device(value)
    except (LookupError, ValueError):
        raise ValueError(_CURES[name]) from None
    return value


def _choices(name: str) -> list[str]:
    from crbm.credit import PRESETS
    from crbm.data.cells import POWERS
    from crbm.data.panel import CHOICES

    units = dict.fromkeys(["unit", "lgd_unit", "pd_unit"], POWERS)
    return list({"preset": PRESETS, "decimal": ".,", **units, **CHOICES}.get(name, []))


def _macro_paths(text: Any) -> list[str] | str:
    texts = [_typed(each, "") for each in (text if isinstance(text, list) else [text])]
    parts = [p for t in texts for p in ([t] if os.path.exists(t) else t.split(os.pathsep)) if p]
    return [_existing(part) for part in parts] or ""


def _existing(text: str) -> str:
    """The full path, since a chapter does not run in the user's folder."""
    path = os.path.abspath(os.path.expanduser(text))
    if not text or not os.path.exists(path):
        raise ValueError(f"there is no file {path}." if text else "must name a file.")
    return path
