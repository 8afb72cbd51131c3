"""Any head as OpenMEEG's files."""

import numpy as np

from mne_calderon._geometry.boundaries import closed_parts
from mne_calderon._geometry.head import AIR


def write_tri(path, vertices, triangles, digits=18):
    with open(path, "w") as file:
        file.write(f"- {len(vertices)}\n")
        np.savetxt(file, np.hstack([vertices, 0 * vertices]), fmt=f"%.{digits}e")
        file.write("-" + f" {len(triangles)}" * 3 + "\n")
        np.savetxt(file, triangles, fmt="%d")


def write_cond(path, conductivity):
    lines = [f"{name} {sigma}\n" for name, sigma in conductivity.items()]
    path.write_text("# Properties Description 1.0 (Conductivities)\n" + "".join(lines))


def write_geom(folder, head):
    """Write head.geom, head.cond and k.tri; compartment k is the domain Dk."""
    meshes = []
    for k, surface in enumerate(head.surfaces):
        write_tri(
            folder / f"{k}.tri", surface.vertices, surface.triangles[:, [0, 2, 1]]
        )
        meshes.append(f'Mesh M{k}: "{k}.tri"')
    names = {k: f"D{k}" for k in range(len(head.conductivity))} | {AIR: "Air"}
    interfaces = {}  # by their meshes
    domains = []
    for compartment, name in names.items():
        bounds = []
        for part in closed_parts(head, compartment):
            side = np.sign(_volume(head, part))
            words = " ".join(f"{'-+'[int(s == side)]}M{k}" for k, s in part.items())
            interface = interfaces.setdefault(words, f"I{len(interfaces)}")
            bounds.append("+-"[int(side > 0)] + interface)
        domains.append(f"Domain {name}: {' '.join(bounds)}")
    lines = [
        "# Domain Description 1.1",
        f"Meshes {len(meshes)}",
        *meshes,
        f"Interfaces {len(interfaces)}",
        *(f"Interface {name}: {words}" for words, name in interfaces.items()),
        f"Domains {len(domains)}",
        *domains,
    ]
    (folder / "head.geom").write_text("\n".join(lines) + "\n")
    conductivity = zip(names.values(), [*head.conductivity, 0.0], strict=True)
    write_cond(folder / "head.cond", dict(conductivity))
    return folder / "head.geom"


def _volume(head, part):
    return sum(
        s * np.linalg.det(head.surfaces[k].corners).sum() for k, s in part.items()
    )
