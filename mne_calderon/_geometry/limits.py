"""The largest heads that are accepted, all well above real use."""

MAX_COMPARTMENTS = 64
MAX_TRIANGLES = 1_000_000  # of one surface
MAX_VERTICES = 3 * MAX_TRIANGLES  # before repeated ones are merged
MAX_CONTRAST = 1e6  # between the highest conductivity and the lowest
