"""The phrases that computed sentences are made of."""

import pandas as pd
import pytest

from crbm.teaching.lesson import wording


def test_counts_agree_with_their_nouns():
    said = [wording.count(n, "date") for n in (0, 1, 10, 11, 1200)]
    assert said == ["no dates", "one date", "ten dates", "11 dates", "1,200 dates"]
    assert wording.count(2, "crisis", "crises") == "two crises"


@pytest.mark.parametrize(
    ("part", "whole", "phrase"),
    [
        (4, 4, "all four fits"),
        (0, 6, "none of the six fits"),
        (1, 3, "one of the three fits"),
        (12, 30, "12 of the 30 fits"),
        (2, 2, "both fits"),
        (1, 2, "one of the two fits"),
        (0, 2, "neither fit"),
        (1, 1, "the only fit"),
        (0, 1, "no fit"),
    ],
)
def test_a_part_of_a_whole(part, whole, phrase):
    assert wording.out_of(part, whole, "fit") == phrase


def test_verbs_agree_with_their_subjects():
    assert [wording.agreeing(n, "miss") for n in range(3)] == ["misses", "misses", "miss"]
    assert wording.agreeing(1, "prefer") == "prefers"


def test_a_date_is_spoken():
    assert wording.day(pd.Timestamp("2009-06-03")) == "3 June 2009"


def test_lists_end_with_and():
    assert [wording.joined("ABC"[:n]) for n in range(4)] == ["", "A", "A and B", "A, B and C"]
    assert wording.joined([1, 2], "or") == "1 or 2"


@pytest.mark.parametrize(
    ("value", "reference", "phrase"),
    [
        (112, 100, "12% above"),
        (97, 100, "3% below"),
        (100.7, 100, "0.7% above"),
        (100.2, 100, "about equal to"),
        (0, 0, "about equal to"),
        (250, 100, "2.5 times"),
        (1e6, 100, "10,000 times"),
        (0, 100, "far below"),
        (0.1, 100, "far below"),
        (1, 0, "above"),
    ],
)
def test_one_amount_against_another(value, reference, phrase):
    assert wording.against(value, reference) == phrase


def test_a_capital_leaves_abbreviations_alone():
    assert wording.capital("the RBM's VaR") == "The RBM's VaR"
