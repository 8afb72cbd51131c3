"""Find the numbering of a subdivided icosahedron in a mesh that has lost it."""

import numpy as np

from .surface import Surface


def keeps_numbering(mesh: Surface, template: Surface) -> bool:
    """Tell whether nearly all triangles join the vertices that the template's do."""
    ours, theirs = (set(map(frozenset, m.triangles.tolist())) for m in (mesh, template))
    same_count = mesh.n_vertices == template.n_vertices
    return same_count and len(ours & theirs) > 0.9 * len(theirs)


def icosahedral_order(mesh: Surface, template: Surface) -> np.ndarray | None:
    """Return a closed mesh's vertex for each of the template's, or None if unlike.

    An icosahedron looks the same from each side of each corner, so any start will do.
    """
    if mesh.n_vertices != template.n_vertices:
        return None
    ours, theirs = _walk(mesh), _walk(template)
    order = np.empty(template.n_vertices, int)
    order[theirs] = ours
    return order if np.array_equal(order[theirs], ours) else None


def _walk(mesh: Surface) -> np.ndarray:
    """List the triangles' corners breadth first, from a vertex with the fewest."""
    across = {}
    for a, b, c in mesh.triangles.tolist():
        across.update({(a, b): c, (b, c): a, (c, a): b})
    start = np.bincount(mesh.triangles.ravel()).argmin()
    edges, met = [next(edge for edge in across if edge[0] == start)], []
    for a, b in edges:
        if (a, b) in across:
            c = across.pop((a, b))
            del across[b, c], across[c, a]
            met.append((a, b, c))
            edges += (b, a), (c, b), (a, c)
    return np.array(met)
