"""OpenMEEG's ``.geom`` format, versions 1.0 and 1.1.

It lists closed interfaces, either as mesh files or by the names of their meshes, and
then domains, each as the interfaces that it is inside (``-``) and outside of. Named
meshes have a file each, or are all in one MeshFile, and interfaces may share them.
"""

import os
import re
from collections import deque
from collections.abc import Collection
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from .._geometry.compartments import MAX_COMPARTMENTS
from .._io.reading import UnreadableError, decode, foreign, reading, truncated
from .._repair.given_mesh import check_surface_count
from .domains import Domains
from .parsing import Line, check_ended, read_bytes, split_lines, to_count, to_number

_HEADER = re.compile(r"(?im)^\s*#\s*Domain\s+Description\s+(\S+)")
_MESH_FILE = re.compile(r"(?i)MeshFile\b\s*:?\s*(.+)")


class MeshSource(NamedTuple):
    """Where a mesh is kept."""

    file: Path
    name: str | None = None  # in a MeshFile


class Shell(NamedTuple):
    """An interface that shares no mesh, and the domain on each side of it."""

    interface: str
    inside: str
    outside: str


class Geom(NamedTuple):
    """The meshes that a file names, and how they divide space."""

    meshes: list[MeshSource]
    domains: Domains
    shells: list[Shell]  # from the inside out; none if any mesh is shared

    @property
    def files(self) -> list[Path]:
        """The file of each mesh."""
        return [mesh.file for mesh in self.meshes]

    @property
    def n_compartments(self) -> int:
        """The number of domains but the air."""
        return len(self.domains.is_inside) - 1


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
    is_inside = {name: _bounds(line, interfaces) for name, line in domains.items()}
    air = _air(is_inside)
    listed = [mesh for own in interfaces.values() for mesh in own]
    if len(set(listed)) == len(listed):
        shells = _nest(interfaces, domains, air)
        used = [shell.interface for shell in shells]
    else:
        shells = []
        used = [k for k in interfaces if any(k in own for own in is_inside.values())]
    meshes = list(dict.fromkeys(mesh for k in used for mesh in interfaces[k]))
    parts = {k: [meshes.index(mesh) for mesh in interfaces[k]] for k in used}
    return Geom(meshes, Domains(parts, is_inside, air), shells)


def _interfaces(lines: deque[Line], folder: Path) -> dict[str, list[MeshSource]]:
    """Take all that comes before the domains, and return each interface's meshes."""
    mesh_file = None
    meshes = None
    if lines and (found := _MESH_FILE.match(lines[0].text)):
        mesh_file = _file(folder, Line(lines.popleft().number, found[1]))
    elif lines and lines[0].words[0].lower() == "meshes":
        meshes = _section(lines, "Meshes", "Mesh")
    interfaces = _section(lines, "Interfaces", "Interface")
    if mesh_file is None and meshes is None:
        check_surface_count(len(interfaces))

    def sources(line: Line) -> list[MeshSource]:
        names = _mesh_names(line)
        if mesh_file is None and meshes is None:
            return [MeshSource(_file(folder, line))]
        if len(set(names)) < len(names):
            raise line.unexpected("each of its meshes once")
        if meshes is None:
            assert mesh_file is not None
            return [MeshSource(mesh_file, name) for name in names]
        if not set(names) <= set(meshes):
            raise line.unexpected(f"one of the meshes {', '.join(meshes)}")
        return [MeshSource(_file(folder, meshes[name])) for name in names]

    return {name: sources(line) for name, line in interfaces.items()}


def _mesh_names(interface: Line) -> list[str]:
    """Return the names without their signs, as sides are found from the meshes."""
    return [word.lstrip("+-") for word in interface.words]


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


def _bounds(domain: Line, interfaces: Collection[str]) -> dict[str, bool]:
    """Tell, for each interface that bounds a domain, whether the domain is inside."""
    is_inside: dict[str, bool] = {}
    for word in domain.words:
        if word == "shared":  # obsolete, and ignored by OpenMEEG too
            break
        name = word.lstrip("+-")
        if name not in interfaces:
            raise domain.unexpected(f"interfaces among {', '.join(interfaces)}")
        if is_inside.setdefault(name, word[0] == "-") != (word[0] == "-"):
            raise UnreadableError(
                f"line {domain.number} puts a domain on both sides of {name}, so that "
                "it encloses itself in a circle. Correct its signs."
            )
    if not is_inside:
        raise domain.unexpected("at least one interface")
    return is_inside


def _air(is_inside: dict[str, dict[str, bool]]) -> str:
    if not 2 <= len(is_inside) <= MAX_COMPARTMENTS + 1:
        raise UnreadableError(
            f"it has {len(is_inside)} domain(s). Give the air, and at least 1 and at "
            f"most {MAX_COMPARTMENTS} others."
        )
    unbounded = [name for name, own in is_inside.items() if not any(own.values())]
    if len(unbounded) != 1:
        raise UnreadableError(
            "its domains do not divide space: the air, and no other domain, must be "
            "inside (-) no interface. Correct their signs."
        )
    return unbounded[0]


def _nest(
    interfaces: Collection[str], domains: dict[str, Line], air: str
) -> list[Shell]:
    """Find the domain on each side of each interface, and order them inside out."""
    inside: dict[str, str] = {}
    outside: dict[str, str] = {}
    for domain, line in domains.items():
        for name, is_inside in _bounds(line, interfaces).items():
            side = inside if is_inside else outside
            if side.setdefault(name, domain) != domain:
                raise line.unexpected(f"a side of {name} that no other domain is on")
    if not len(set(inside.values())) == len(inside) == len(outside) == len(interfaces):
        raise UnreadableError(
            "its domains do not divide space into nested compartments. Each interface "
            "needs one domain inside it (-) and one outside, and each domain but the "
            "air must be inside exactly one interface."
        )
    depth = {air: 0}
    for _ in interfaces:
        depth |= {
            inside[k]: depth[outside[k]] + 1 for k in interfaces if outside[k] in depth
        }
    if len(depth) != len(domains):
        raise UnreadableError(
            "its domains enclose each other in a circle. Correct their signs."
        )
    order = sorted(interfaces, key=lambda name: -depth[inside[name]])
    return [Shell(name, inside[name], outside[name]) for name in order]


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
