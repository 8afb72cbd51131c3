"""From a volume of tissues to a mesh."""
