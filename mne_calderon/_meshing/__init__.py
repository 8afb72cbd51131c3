"""From volumes and faulty meshes to interfaces: contouring, simplification, repair."""
