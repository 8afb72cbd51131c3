"""OpenMEEG's ``.geom`` format, versions 1.0 and 1.1.

It lists closed interfaces, either as mesh files or by the names of their meshes, and
then domains, each as the interfaces that it is inside (``-``) and outside of. Named
meshes have a file each, or are all in one MeshFile.
"""

import os
import re
from collections import Counter, deque
from pathlib import Path
from typing import NamedTuple

from .._geometry.checked_head import check_surface_count
from .reading import UnreadableError, foreign, read_bytes, truncated
from .text import Line, check_ended, decode, split_lines, to_count

_HEADER = re.compile(r"(?im)^\s*#\s*Domain\s+Description\s+(\S+)")
_MESH_FILE = re.compile(r"(?i)MeshFile\b\s*:?\s*(.+)")


class MeshSource(NamedTuple):
    """Where a mesh is kept."""

    file: Path
    name: str | None = None  # in a MeshFile


class Geom(NamedTuple):
    """The compartments that a file describes, from the inside out."""

    interfaces: list[list[MeshSource]]  # the meshes of the surface around each
    domains: list[str]
    outside: list[str]  # the domain just outside each surface
    air: str

    @property
    def files(self) -> list[Path]:
        """The file of each mesh."""
        return [mesh.file for interface in self.interfaces for mesh in interface]


def read_geom(path: Path) -> Geom:
    """Read the description, but not the meshes that it names."""
    text = decode(read_bytes(path))
    header = _HEADER.search(text)
    if header is None or header[1] not in ("1.0", "1.1"):
        raise foreign(
            "an OpenMEEG geometry", 'it has no line "# Domain Description 1.1" (or 1.0)'
        )
    lines = deque(split_lines(text))
    interfaces = _interfaces(lines, path.parent)
    domains = _section(lines, "Domains", "Domain")
    check_ended(lines, 0)
    return _nest(interfaces, domains)


def _interfaces(lines: deque[Line], folder: Path) -> dict[str, list[MeshSource]]:
    """Take all that comes before the domains, and return each interface's meshes."""
    mesh_file = None
    meshes = None
    if lines and (found := _MESH_FILE.match(lines[0].text)):
        mesh_file = _file(folder, Line(lines.popleft().number, found[1]))
    elif lines and lines[0].words[0].lower() == "meshes":
        meshes = _section(lines, "Meshes", "Mesh")
    interfaces = _section(lines, "Interfaces", "Interface")
    check_surface_count(len(interfaces))

    def sources(line: Line) -> list[MeshSource]:
        names = _mesh_names(line)
        if mesh_file is not None:
            return [MeshSource(mesh_file, name) for name in names]
        if meshes is None:
            return [MeshSource(_file(folder, line))]
        if not set(names) <= set(meshes):
            raise line.unexpected(f"one of the meshes {', '.join(meshes)}")
        return [MeshSource(_file(folder, meshes[name])) for name in names]

    if mesh_file is not None or meshes is not None:
        _check_unshared(interfaces)
    return {name: sources(line) for name, line in interfaces.items()}


def _mesh_names(interface: Line) -> list[str]:
    """Return the names without their signs, as mending turns the triangles outward."""
    return [word.lstrip("+-") for word in interface.words]


def _check_unshared(interfaces: dict[str, Line]) -> None:
    uses = Counter(name for line in interfaces.values() for name in _mesh_names(line))
    for line in interfaces.values():
        if shared := [name for name in _mesh_names(line) if uses[name] > 1]:
            does = "joins several meshes" if len(line.words) > 1 else "names a mesh"
            raise UnreadableError(
                f"line {line.number} {does}, and {shared[0]} is used twice. "
                "Compartments that share a mesh or an edge are not supported: give "
                "each a closed surface of its own, with a gap between them."
            )


def _section(lines: deque[Line], title: str, keyword: str) -> dict[str, Line]:
    """Take a counted list of entries, and return what follows the name of each."""
    if not lines:
        raise truncated(f"it ends before its {title}")
    heading = lines.popleft()
    wanted = f'"{title}" and their number'
    if heading.words[0].lower() != title.lower() or len(heading.words) < 2:
        raise heading.unexpected(wanted)
    entries: dict[str, Line] = {}
    for position in range(1, to_count(heading.words[1], heading, wanted) + 1):
        if not lines:
            raise truncated(f"it ends before the last of its {title}")
        line = lines.popleft()
        entry = re.fullmatch(rf'(?i){keyword}(?:\s+([^\s:"]+))?\s*:\s*(.+)', line.text)
        if entry is None and keyword == "Domain":  # version 1.0 has no colon,
            entry = re.fullmatch(r"(?i)Domain\s+(\S+)\s+(.+)", line.text)
        elif entry is None:  # and bare file names
            entry = re.fullmatch(r"(?i)(?!Domains\s)()(.+)", line.text)
        if entry is None or (name := entry[1] or str(position)) in entries:
            raise line.unexpected(f"{keyword} {position}, with a name of its own")
        entries[name] = Line(line.number, entry[2])
    return entries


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


def _nest(interfaces: dict[str, list[MeshSource]], domains: dict[str, Line]) -> Geom:
    """Find the domain on each side of each interface, and order them inside out."""
    inside: dict[str, str] = {}
    outside: dict[str, str] = {}
    for domain, line in domains.items():
        for word in line.words:
            if word == "shared":  # obsolete, and ignored by OpenMEEG too
                break
            side = inside if word[0] == "-" else outside
            name = word.lstrip("+-")
            if name not in interfaces or name in side:
                raise line.unexpected(
                    f"interfaces among {', '.join(interfaces)}, on a side of each "
                    "that no other domain is on"
                )
            side[name] = domain
    air = [domain for domain in domains if domain not in inside.values()]
    bounded_once = (
        len(set(inside.values())) == len(inside) == len(outside) == len(interfaces)
    )
    if len(air) != 1 or not bounded_once:
        raise UnreadableError(
            "its domains do not divide space into nested compartments. Each interface "
            "needs one domain inside it (-) and one outside, and each domain but the "
            "air must be inside exactly one interface."
        )
    depth = dict.fromkeys(air, 0)
    for _ in interfaces:
        depth |= {
            inside[k]: depth[outside[k]] + 1 for k in interfaces if outside[k] in depth
        }
    if len(depth) != len(domains):
        raise UnreadableError(
            "its domains enclose each other in a circle. Correct their signs."
        )
    order = sorted(interfaces, key=lambda name: -depth[inside[name]])
    return Geom(
        [interfaces[name] for name in order],
        [inside[name] for name in order],
        [outside[name] for name in order],
        air[0],
    )
