"""Tell heads of closed shells from all others."""

from .head import AIR, Head
from .junctions import joined
from .topology import is_simple


def is_made_of_shells(head: Head) -> bool:
    """Tell whether the surfaces are closed, apart, and run from the inside out."""
    return (
        head.inside == tuple(range(len(head.surfaces)))
        and head.outside[-1] == AIR
        and all(k < around for k, around in enumerate(head.outside[:-1]))
        and joined(head).mesh.n_vertices == sum(s.n_vertices for s in head.surfaces)
        and all(map(is_simple, head.surfaces))
    )
