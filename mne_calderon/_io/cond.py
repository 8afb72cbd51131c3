"""OpenMEEG's ``.cond`` format: the conductivity of each named domain."""

from os import PathLike

from .reading import read_bytes, reading
from .text import decode, split_lines, to_number


def read_cond(fname: str | PathLike) -> dict[str, float]:
    """Read lines of a name and a number."""
    conductivity: dict[str, float] = {}
    with reading(fname) as path:
        for line in split_lines(decode(read_bytes(path))):
            if len(line.words) != 2:
                raise line.unexpected("a domain's name and its conductivity")
            name, value = line.words
            if name in conductivity:
                raise line.unexpected("a domain that no earlier line names")
            conductivity[name] = to_number(value, line)
    return conductivity
