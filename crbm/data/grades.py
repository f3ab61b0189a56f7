"""What a label says by itself: a place on a scale of ratings, default, an exit, or a total.

A label is only one kind of evidence. The readers also look at the figures, and ask when neither
decides. So these lists need not be complete.
"""

import re
from collections.abc import Sequence
from itertools import combinations

import pandas as pd

from crbm.base.labels import title_key
from crbm.data.headers import tidy

# The letter grades from the best, as S&P, Fitch and DBRS spell them, or Moody's.
_GRADES = ["AAA", "AA", "A", "BBB|BAA", "BB|BA", "B", "CCC|CAA", "CC|CA", "C"]
_NOTCHES = {"+": -1, "1": -1, "(HIGH)": -1, "": 0, "2": 0, "-": 1, "3": 1, "(LOW)": 1}
_NOTCH = "|".join(map(re.escape, _NOTCHES))
_AND_BELOW = r"(?:[-/._]|TO)C[AC]{0,2}|(?:&|AND|OR)(?:BELOW|LOWER|WORSE)"  # as in CCC/C
# Few defaults make a PD rough. So a better rating may have twice the PD of a worse one, plus 1%.
_INVERSION_FACTOR, _INVERSION_MARGIN = 2, 0.01

PARTIAL_DEFAULT = "sd|rd|(selective|restricted)default"
DEFAULT = (
    rf"d|def|dflt|(in)?default(s|ed)?|{PARTIAL_DEFAULT}|stage3|npl|nonperforming|ausfall"
    "|(write|written|charged?)offs?|bankrupt(cy)?"
)
EXIT = (
    "nr|wr|wd|(rating)?withdraw(n|als?)(ratings?)?|notrated|unrated|exit(s|ed)?"
    "|paid(off)?|payoffs?|(pre|re)pa(id|yments?)|matured|closed"
)
TOTAL = "(grand|row|column)?(totals?|sums?)|all|summe|gesamt"


def says(pattern: str, label: object) -> bool:
    """Whether a label is one of the words of `pattern`, in any case and with any punctuation."""
    has_notch = re.search(r"\w[+\-−–]$", str(label))  # D+ is a rating
    return not has_notch and re.fullmatch(pattern, title_key(str(label))) is not None


def rating_key(rating: object) -> str:
    """One spelling for a rating, whatever its case, its spaces and its kind of minus sign."""
    return re.sub("[−–]", "-", tidy(str(rating))).upper().replace(" ", "").removesuffix(".0")


def agency_rank(label: object) -> int | None:
    """A rating's place on the agencies' scale, which is lower for a better one. Otherwise None."""
    key = rating_key(label).rstrip("*†")
    for place, grade in enumerate(_GRADES):
        if found := re.fullmatch(f"(?:{grade})({_NOTCH})(?:{_AND_BELOW})?", key):
            return 3 * place + _NOTCHES[found[1]]
    return None


def agency_order(labels: Sequence) -> list | None:
    """The labels from the best, if each has its own place on the agencies' scale."""
    return _sorted_by(labels, [agency_rank(label) for label in labels])


def counting_order(labels: Sequence) -> list | None:
    """The labels in order, if they count up as "Grade 1", "Grade 2" do, or A, B, C, D, E.

    Such a scale does not say which of its ends is the best.
    """
    keys = [rating_key(label) for label in labels]
    for pattern in (r"(\D*)()(\d+)([+-]?)\D*", r"(GRADE|RATING|CLASS|)([A-Z])(\d*)([+-]?)"):
        parts = [found.groups() for key in keys if (found := re.fullmatch(pattern, key))]
        if len(parts) == len(keys) and len({wording for wording, *_ in parts}) == 1:
            places = [(letter, int(n or 0), _NOTCHES[sign]) for _, letter, n, sign in parts]
            return _sorted_by(labels, places)
    return None


def inverted_pair(best_first: list, pds: pd.Series, at_most: pd.Series) -> tuple | None:
    """A better and a worse rating whose PDs are far the wrong way round, if there is such a pair.

    `pds` are the ratings' PDs, and `at_most` says how high each could be, allowing for luck.
    """
    limit = _INVERSION_FACTOR * at_most + _INVERSION_MARGIN
    pairs = combinations(best_first, 2)
    return next(((better, worse) for better, worse in pairs if pds[better] > limit[worse]), None)


def _sorted_by(labels: Sequence, places: list) -> list | None:
    if None in places or len(set(places)) < len(places):
        return None
    return [labels[places.index(place)] for place in sorted(places)]
