"""From the words that people type, as a flag's value or in a cell, to values."""

import re

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
# Spreadsheets save TRUE and FALSE in the language of their menus.
_YES = re.compile("true|yes|y|1|x|on|wahr|vrai|verdadero|verdadeiro|vero|waar|ja|oui")
_NO = re.compile("false|no|n|0|off|falsch|faux|falso|onwaar|nein|non|nee")


def to_number(text: str) -> float:
    """Read a number. No option reaches 1000, so a comma can only be a decimal one."""
    if not _NUMBER.fullmatch(text):
        raise ValueError(f"{text!r} is not a number. Write it as in 0.5, with no unit")
    return float(text.replace(",", "."))


def to_integer(text: str) -> int:
    """Read a whole number, which a spreadsheet may have given decimals."""
    if not _NUMBER.fullmatch(text) or not to_number(text).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(to_number(text))


def to_switch(text: str) -> bool:
    """Read yes or no."""
    yes, no = _YES.fullmatch(text.casefold()), _NO.fullmatch(text.casefold())
    if not (yes or no):
        raise ValueError(f"{text!r} is neither yes nor no")
    return bool(yes)


def split_numbers(text: str) -> list[str]:
    """Split a list at spaces, semicolons, bars and the commas that are not decimal."""
    words = re.split(r",?[\s;|]+", text.strip("[]() "))
    if "." in text:
        words = [part for word in words for part in word.split(",")]
    if any(word.count(",") > 1 for word in words):
        raise ValueError(f"the commas of {text!r} are ambiguous. Separate with spaces")
    return [word for word in words if word]
