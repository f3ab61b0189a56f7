"""Numbers and phrases for computed sentences, which must read well whatever the results are."""

from collections.abc import Iterable
from datetime import date

_WORDS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")


def number(value: float, digits: int = 3) -> str:
    """A number as prose has it: 1,250,000 or 12.3 or 0.0456 or 1.2e-07."""
    if abs(value) >= 10**digits - 0.5:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".removesuffix(".") if value else "0"


def rounded(value: float, digits: int = 3) -> str:
    """A number as a report has it, with so many significant digits: 1,234,567.8 is 1,230,000."""
    return number(float(f"{value:.{digits}g}"), digits)


def percent(fraction: float, digits: int = 3) -> str:
    """A fraction as a percentage."""
    return f"{number(100 * fraction, digits)}%"


def spelt(number: int) -> str:
    """A whole number as prose has it: "no", "three", "1,200"."""
    return _WORDS[number] if 0 <= number < len(_WORDS) else f"{number:,}"


def count(number: int, noun: str, plural: str = "") -> str:
    """So many things: "no dates", "one date", "30 dates"."""
    return f"{spelt(number)} {noun if number == 1 else plural or noun + 's'}"


def out_of(part: int, whole: int, noun: str, plural: str = "") -> str:
    """Some of a known few: "all four metrics", "both metrics", "none of the six metrics"."""
    nouns = plural or noun + "s"
    if whole <= 1:
        return f"the only {noun}" if part else f"no {noun}"
    if whole == 2:
        return [f"neither {noun}", f"one of the two {nouns}", f"both {nouns}"][part]
    if part == whole:
        return f"all {spelt(whole)} {nouns}"
    return f"{spelt(part) if part else 'none'} of the {spelt(whole)} {nouns}"


def agreeing(number: int, verb: str) -> str:
    """A regular verb after so many subjects: none "misses", one "misses", two "miss"."""
    return verb if number > 1 else verb + ("es" if verb.endswith(("s", "sh", "ch", "o")) else "s")


def day(when: date) -> str:
    """A date as it is spoken: "3 June 2009"."""
    return f"{when.day} {when:%B %Y}"


def joined(items: Iterable[object], word: str = "and") -> str:
    """A list as it is spoken: "A", "A and B", "A, B and C"."""
    names = [str(item) for item in items]
    return f"{', '.join(names[:-1])} {word} {names[-1]}" if len(names) > 1 else "".join(names)


def against(value: float, reference: float, level_within: float = 0.005) -> str:
    """How one amount stands to another: "12% above", "3% below", "about equal to", "2.5 times".

    It fits "the VaR is ... the panel's". Neither amount may be negative.
    """
    if abs(value - reference) <= level_within * reference:
        return "about equal to"
    if value == 0 or reference == 0:
        return "above" if value > reference else "far below"
    ratio = value / reference
    if ratio >= 1.995:
        return f"{ratio:,.0f} times" if ratio >= 9.95 else f"{ratio:.1f} times"
    if ratio <= 0.005:
        return "far below"
    gap = 100 * abs(ratio - 1)
    size = f"{gap:.0f}" if gap >= 0.95 else f"{gap:.1g}"
    return f"{size}% {'above' if ratio > 1 else 'below'}"


def capital(sentence: str) -> str:
    """Start with a capital. Unlike `str.capitalize`, this leaves "RBM" and "VaR" as they are."""
    return sentence[:1].upper() + sentence[1:]
