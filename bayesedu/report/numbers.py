"""Numbers as text. An estimate has the decimals that give its posterior s.d. two digits."""

import math
import re
from collections.abc import Sequence

SD_PER_WIDTH = 1 / 3.92  # of a normal's 95% interval
NOISE = 1e-10  # A spread this small beside its value is the computer's rounding.
MOST_DECIMALS = 7


def number(value: float) -> str:
    """Three significant digits, without an exponent at any size that people write out."""
    if not math.isfinite(value):
        return str(value)
    if value != 0 and not 1e-6 <= abs(value) < 1e12:
        return f"{value:.2e}"
    return f"{value:z,.{max(2 - _exponent(value, 3), 0) if value else 0}f}"


def spread(lower: float, upper: float, sd: float = math.nan) -> float:
    """The s.d., unless there is none, or long tails make it larger than the interval suggests."""
    known = [x for x in (sd, (upper - lower) * SD_PER_WIDTH) if 0 < x < math.inf]
    return min(known, default=0.0)


def rounded(value: float, sd: float, size: float = 0.0) -> str:
    """`size` is that of the numbers from which the value was computed, if they are larger."""
    if not abs(value) < 1e12:
        return number(value)
    if not sd > NOISE * max(size, abs(value)):
        return number(0.0 if abs(value) <= NOISE * size else value)
    decimals, power = 1 - _exponent(sd, 2), _exponent(max(abs(value), sd), 2)
    if decimals > MOST_DECIMALS and power < -4:
        return f"{value / 10**power:z.{min(decimals + power, 5)}f}e{power}"
    return f"{value:z,.{min(max(decimals, 0), MOST_DECIMALS + 3)}f}"


def estimate(mean: float, lower: float, upper: float, unit: str = "") -> str:
    """A posterior mean and its interval, for a sentence."""
    sign, word = (unit, "") if unit == "%" else ("", f" {unit}".rstrip())
    if re.match(r"\W?\d", unit):  # "1981 dollars" or "$10,000" would run into the number.
        word = f" in{word}" if re.match(r"\d{4} ", unit) else f" in units of{word}"
    sd = spread(lower, upper)
    value, low, high = (rounded(x, sd) + sign for x in (mean, lower, upper))
    if not sd > NOISE * abs(mean):  # An interval would pass a held value off as an estimate.
        return f"{value}{word} (the same in every draw)"
    return f"{value}{word} (95% interval {low} to {high})"


def paddings(column: Sequence[str]) -> list[str]:
    """What must follow each number, unseen, for the decimal points to line up at the right."""
    found = [re.fullmatch(r"[-+(]*[\d,]+(\S*)", text) for text in column]
    longest = max((match[1] for match in found if match), key=len, default="")
    return [longest[len(match[1]) :] if match else "" for match in found]


def _exponent(value: float, digits: int) -> int:
    return int(f"{value:.{digits - 1}e}".partition("e")[2])
