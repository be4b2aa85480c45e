"""Reordering lattices: the lattice itself, its file formats, and one module for each way to make one."""
