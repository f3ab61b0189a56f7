"""A chapter's options for reading files, and the reader that each one is for.

An option goes by its name in a reader, such as `read_panel`. Where several readers have it, the
bare name is the main file's, and `portfolio_sheet` or `transitions_sheet` is another's. The main
file is the first of these that is given: panel, portfolio, defaults, transitions, macro.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

import yaml

from crbm.data.defaults import read_defaults
from crbm.data.loans import read_loans
from crbm.data.macro import read_macro
from crbm.data.panel import read_panel
from crbm.data.transitions import read_transitions

#: For each parameter that names a file, its reader.
READERS: dict[str, Any] = {
    "panel": read_panel,
    "portfolio": read_loans,
    "defaults": read_defaults,
    "transitions": read_transitions,
    "macro": read_macro,
}
_FOR_ANY_FILE = ["header", "decimal", "encoding", "sheet"]
_KEYWORDS = {
    "panel": [
        *["unit", "values", "recovery", "gaps", "zeros"],
        *["columns", "drop", "dayfirst", *_FOR_ANY_FILE],
    ],
    "portfolio": [
        *["ratings", "as_of", "asset_class", "totals", "several_pds"],
        *["lgd_unit", "pd_unit", "maturity_unit", "missing_pd", "missing_lgd"],
        *["credit_balances", "workout_lgds"],
        *["columns", "drop", "dayfirst", *_FOR_ANY_FILE],
    ],
    "defaults": ["unit", "obligors", "columns", "drop", *_FOR_ANY_FILE],
    "transitions": ["states", "order", "transposed", "counts", "drop", *_FOR_ANY_FILE],
    "macro": ["dayfirst", *_FOR_ANY_FILE],
}
# A panel, its portfolio and its matrix tend to come from one computer.
_SHARED = ("decimal", "encoding", "dayfirst")
#: For each option, its reader and its keyword there.
OPTIONS = {
    "obligors": ("defaults", "obligors"),
    **{name: ("transitions", name) for name in ("states", "order", "transposed", "counts")},
    **{name: ("portfolio", name) for name in _KEYWORDS["portfolio"]},
    **{name: ("panel", name) for name in _KEYWORDS["panel"] if name != "columns"},
    **{f"{reader}_{name}": (reader, name) for reader in _KEYWORDS for name in _KEYWORDS[reader]},
}
_NOTHING = (None, "", "none", "None", "null", "~")
_QUOTE = "Put quotation marks round a value that has a comma or a bracket."
_NUMBERS: dict[str, Any] = {"recovery": 0.4, "header": 3, "missing_pd": 0.05, "missing_lgd": 0.45}
_NUMBERS["obligors"] = 500
_SWITCHES = ("dayfirst", "transposed", "counts")
_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def parse(options: Any) -> dict[str, Any]:
    """Checked options from a dict, or from text such as "values: spreads, recovery: 0.4"."""
    given = _mapping(options, "options", "values: spreads, recovery: 0.4")
    for name in given:
        if name not in OPTIONS:
            guess = "".join(f" Did you mean {n!r}?" for n in get_close_matches(name, OPTIONS, n=1))
            short = ", ".join(n for n, (_, keyword) in OPTIONS.items() if n == keyword)
            raise ValueError(f"There is no option {name!r}.{guess} The options are: {short}.")
    bare = [name for name, value in given.items() if value == "" and isinstance(options, str)]
    if bare:
        raise ValueError(f'The option {bare[0]} has no value. Write "{bare[0]}: its value".')
    return {name: _typed(name, value) for name, value in given.items() if value not in (None, "")}


def for_main_file(options: Mapping[str, Any], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, with each bare name also under the main file's prefix, if that is no panel.

    `parameters` says which files are given.
    """
    main = next(iter(_files_in(parameters)), "panel")
    bare = [name for name in options if name in _KEYWORDS["panel"] and name in _KEYWORDS[main]]
    own = {f"{main}_{name}": options[name] for name in bare if main != "panel"}
    return own | dict(options)


def without_a_file(options: Mapping[str, Any], parameters: Mapping[str, Any]) -> list[str]:
    """Those of `options` that reach none of the files in `parameters`."""
    files = _files_in(parameters)

    def is_used(name: str) -> bool:
        is_main = bool(files) and name in _KEYWORDS["panel"] and name in _KEYWORDS[files[0]]
        is_own = any(name in _names_for(reader, "portfolio" in files) for reader in files)
        return is_main or is_own

    return [name for name in options if not is_used(name)]


def _files_in(parameters: Mapping[str, Any]) -> list[str]:
    built_in = (*_NOTHING, "toy", "merton30")
    return [reader for reader in READERS if parameters.get(reader) not in built_in]


@contextmanager
def keywords_for(reader: str, options: Mapping[str, Any], has_portfolio: bool) -> Iterator[dict]:
    """The keywords for one of the `READERS`.

    In the block, the reader's errors and warnings call each option what a chapter calls it.
    """
    known = _names_for(reader, has_portfolio)
    names = "|".join(name for name in _KEYWORDS[reader] if name not in known)

    def renamed(message: object) -> str:
        pattern = rf"\b({names})(?==)|(?<=\b[Ss]et )({names})\b"
        return re.sub(pattern, rf"{reader}_\g<0>", str(message)) if names else str(message)

    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield {name: options[option] for option, name in known.items() if option in options}
    except ValueError as error:
        error.args = (renamed(error),)
        raise
    finally:
        for warning in caught:
            warnings.warn(renamed(warning.message), warning.category, stacklevel=3)


def _names_for(reader: str, has_portfolio: bool) -> dict[str, str]:
    """Each option that reaches a reader, and its keyword there. A later one wins."""
    bare = {name: name for name in _KEYWORDS[reader] if _is_for(reader, name, has_portfolio)}
    return bare | {f"{reader}_{name}": name for name in _KEYWORDS[reader]}


def _is_for(reader: str, name: str, has_portfolio: bool) -> bool:
    """Whether an option's bare name reaches this reader."""
    if name == "columns":
        return reader == ("portfolio" if has_portfolio else "panel")
    return OPTIONS[name][0] == reader or (
        reader in ("portfolio", "transitions") and name in _SHARED
    )


def _mapping(given: Any, name: str, example: str) -> dict[str, Any]:
    if isinstance(given, str):
        is_one_line = "\n" not in given.strip() and not given.lstrip().startswith("{")
        # The base loader keeps every value as text, so a sheet may be called 010 or no.
        try:
            read = yaml.load(f"{{{given}}}" if is_one_line else given, Loader=yaml.BaseLoader)
        except yaml.YAMLError:
            read = given
        if isinstance(read, dict) and not any(":" in key for key in read):
            return read
    elif given is None or isinstance(given, Mapping):
        return dict(given or {})
    raise ValueError(f'{name} must be like "{example}", not {given!r}. {_QUOTE}')


def _typed(name: str, value: Any) -> Any:
    keyword = OPTIONS[name][1]
    if keyword == "columns":
        titles = _mapping(value, name, "exposure: Drawn balance")
        if "" in titles.values():
            fault = f'{name} must be like "exposure: Drawn balance", not {value!r}.'
            raise ValueError(f"{fault} {_QUOTE} Write none for no column.")
        return {role: None if title in _NOTHING else title for role, title in titles.items()}
    if not isinstance(value, str):
        return value
    if keyword in ("asset_class", "obligors") and ":" in value:
        return _mapping(value, name, "Cards: 500" if keyword == "obligors" else "Cards: revolving")
    if keyword == "states":
        return _mapping(value, name, "Lapsed: exit")
    try:
        if keyword == "order":
            return yaml.load(f"[{value.strip('[]')}]", Loader=yaml.BaseLoader)
        if keyword == "drop" and value.startswith("["):
            return yaml.load(value, Loader=yaml.BaseLoader)
        if keyword in _SWITCHES:
            return None if value in _NOTHING else _BOOLEANS[value.lower()]
        return type(_NUMBERS.get(keyword, ""))(value)
    except (KeyError, ValueError, yaml.YAMLError):
        like = _NUMBERS | {"drop": "[Total, Other]", "order": "AA, A, BBB"}
        like |= dict.fromkeys(_SWITCHES, "true")
        raise ValueError(f"{name} must be like {like[keyword]}, not {value!r}.") from None
