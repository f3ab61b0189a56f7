"""Every exported name and each public method explains its arguments and its result."""

import doctest
import inspect
import pydoc
import re

import pytest

import crbm
from crbm.beyond.forecast.walk_forward import Backtest
from crbm.model import Given

RESULTS = [crbm.LossDistribution, Backtest, Given]  # a user gets these, and never builds one


def is_ours(function):
    return inspect.unwrap(function).__module__.startswith("crbm.")


def everything_public():
    exported = [getattr(crbm, name) for name in crbm.__all__]
    for each in dict.fromkeys([*exported, *RESULTS]):
        yield pytest.param(each, id=each.__name__)
        for name, member in inspect.getmembers(each) if inspect.isclass(each) else []:
            is_function = inspect.isfunction(member) or inspect.ismethod(member)
            if is_function and not name.startswith("_") and is_ours(member):
                yield pytest.param(member, id=f"{each.__name__}.{name}")


def section(text, title):
    found = re.search(rf"^{title}:\n((?:(?:    .*)?\n)*)", text + "\n", re.MULTILINE)
    return found[1] if found else ""


def explained(text):
    """The names in the section Args that have some words after them."""
    entries = re.findall(
        r"^    ([*\w][*\w, ]*?)(?: \(.*?\))?:\s+\S+\s+\S+", section(text, "Args"), re.M
    )
    return {name.strip("*") for entry in entries for name in entry.split(", ")}


def faults(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text:
        yield "no docstring"
    if thing in RESULTS or (inspect.isclass(thing) and issubclass(thing, Warning)):
        return
    signature = inspect.signature(thing)
    arguments = set(signature.parameters) - {"self"}
    yield from (f"{name} is not explained" for name in sorted(arguments - explained(text)))
    yield from (f"{name} is no argument" for name in sorted(explained(text) - arguments))
    has_result = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    if has_result and len(section(text, "Returns").split()) < 3:
        yield "the result is not explained"


@pytest.mark.parametrize("thing", everything_public())
def test_each_argument_and_the_result_are_explained(thing):
    assert not list(faults(thing))


@pytest.mark.parametrize("name", crbm.__all__)
def test_each_exported_name_has_an_example(name):
    """pytest runs them, with the other doctests."""
    examples = doctest.DocTestParser().get_examples(getattr(crbm, name).__doc__)
    assert [each for each in examples if each.want and not each.options.get(doctest.SKIP)]


def test_the_check_finds_what_is_missing():
    def scaled(pds, factor, floor=0) -> float:
        """Scale PDs by a `factor`.

        Args:
            pds, cap: As fractions.
            floor:
        """

    assert list(faults(scaled)) == [
        "factor is not explained",
        "floor is not explained",
        "cap is no argument",
        "the result is not explained",
    ]


def test_help_is_about_the_model():
    text = pydoc.render_doc(crbm.CreditRBM, renderer=pydoc.plaintext)
    assert "set_fit_request" not in text and "set_score_request" not in text
