"""The integrals over a head's meshes, and the operators made of them."""
