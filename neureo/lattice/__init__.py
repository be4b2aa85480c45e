"""The lattice, its file formats, and one module per way to make one."""
