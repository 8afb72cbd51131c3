"""OpenMEEG's ``.geom`` format, versions 1.0 and 1.1.

It lists closed interfaces, either as mesh files or by the names in a list of meshes,
and then domains, each as the interfaces that it is inside (``-``) and outside of.
"""

import os
import re
from collections import deque
from pathlib import Path
from typing import NamedTuple

from .._geometry.checked_head import check_surface_count
from .reading import UnreadableError, foreign, read_bytes, truncated
from .text import Line, check_ended, decode, split_lines, to_count

_HEADER = re.compile(r"(?m)^\s*#\s*Domain\s+Description\s+(\S+)")
_UNSUPPORTED = (
    "Compartments that share a mesh or an edge are not supported: give each a closed "
    "mesh file of its own, with a gap between them."
)


class Geom(NamedTuple):
    """The compartments that a file describes, from the inside out."""

    files: list[Path]  # of the surface around each
    domains: list[str]
    outside: list[str]  # the domain just outside each surface
    air: str


def read_geom(path: Path) -> Geom:
    """Read the description, but not the meshes that it names."""
    text = decode(read_bytes(path))
    header = _HEADER.search(text)
    if header is None or header[1] not in ("1.0", "1.1"):
        raise foreign(
            "an OpenMEEG geometry", 'it has no line "# Domain Description 1.1" (or 1.0)'
        )
    lines = deque(split_lines(text))
    if lines and lines[0].words[0] == "MeshFile":
        raise UnreadableError(f"it keeps all meshes in one MeshFile. {_UNSUPPORTED}")
    meshes = None
    if lines and lines[0].words[0] == "Meshes":
        meshes = _section(lines, "Meshes", "Mesh")
    interfaces = _section(lines, "Interfaces", "Interface")
    check_surface_count(len(interfaces))
    domains = _section(lines, "Domains", "Domain")
    check_ended(lines, 0)
    files = {
        name: _file(path.parent, line if meshes is None else _mesh_of(line, meshes))
        for name, line in interfaces.items()
    }
    return _nest(files, domains)


def _section(lines: deque[Line], title: str, keyword: str) -> dict[str, Line]:
    """Take a counted list of entries, and return what follows the name of each."""
    if not lines:
        raise truncated(f"it ends before its {title}")
    heading, wanted = lines.popleft(), f'"{title}" and their number'
    if heading.words[0] != title or len(heading.words) < 2:
        raise heading.unexpected(wanted)
    entries: dict[str, Line] = {}
    for position in range(1, to_count(heading.words[1], heading, wanted) + 1):
        if not lines:
            raise truncated(f"it ends before the last of its {title}")
        line = lines.popleft()
        entry = re.fullmatch(rf'{keyword}(?:\s+([^\s:"]+))?\s*:\s*(.+)', line.text)
        if entry is None and keyword == "Domain":  # version 1.0 has no colon,
            entry = re.fullmatch(r"Domain\s+(\S+)\s+(.+)", line.text)
        elif entry is None:  # and bare file names
            entry = re.fullmatch(r"(?!Domains\s)()(.+)", line.text)
        if entry is None or (name := entry[1] or str(position)) in entries:
            raise line.unexpected(f"{keyword} {position}, with a name of its own")
        entries[name] = Line(line.number, entry[2])
    return entries


def _mesh_of(interface: Line, meshes: dict[str, Line]) -> Line:
    if len(interface.words) > 1:
        raise UnreadableError(
            f"line {interface.number} joins several meshes into one interface. "
            + _UNSUPPORTED
        )
    if (name := interface.text.lstrip("+-")) not in meshes:
        raise interface.unexpected(f"one of the meshes {', '.join(meshes)}")
    return meshes[name]


def _file(folder: Path, line: Line) -> Path:
    name = line.text.strip(
        '"\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}'
    )
    for spelling in (name, name.replace("\\", "/")):
        if os.path.isfile(folder / spelling):  # Path.is_file raises on overlong names
            return folder / spelling
    raise UnreadableError(
        f"line {line.number} names the mesh {name!r}, which is not found from the "
        f"folder {folder}. Correct the name or, if its accents are wrong, save the "
        "file as UTF-8."
    )


def _nest(files: dict[str, Path], domains: dict[str, Line]) -> Geom:
    """Find the domain on each side of each interface, and order them inside out."""
    inside: dict[str, str] = {}
    outside: dict[str, str] = {}
    for domain, line in domains.items():
        for word in line.words:
            if word == "shared":  # obsolete, and ignored by OpenMEEG too
                break
            side, name = inside if word[0] == "-" else outside, word.lstrip("+-")
            if name not in files or name in side:
                raise line.unexpected(
                    f"interfaces among {', '.join(files)}, on a side of each that no "
                    "other domain is on"
                )
            side[name] = domain
    air = [domain for domain in domains if domain not in inside.values()]
    bounded_once = (
        len(set(inside.values())) == len(inside) == len(outside) == len(files)
    )
    if len(air) != 1 or not bounded_once:
        raise UnreadableError(
            "its domains do not divide space into nested compartments. Each interface "
            "needs one domain inside it (-) and one outside, and each domain but the "
            "air must be inside exactly one interface."
        )
    depth = dict.fromkeys(air, 0)
    for _ in files:
        depth |= {
            inside[k]: depth[outside[k]] + 1 for k in files if outside[k] in depth
        }
    if len(depth) != len(domains):
        raise UnreadableError(
            "its domains enclose each other in a circle. Correct their signs."
        )
    order = sorted(files, key=lambda name: -depth[inside[name]])
    return Geom(
        [files[name] for name in order],
        [inside[name] for name in order],
        [outside[name] for name in order],
        air[0],
    )
