"""How streams see a jump. Kernels are compiled anew when a module that they import changes, so this one is apart."""

LONGEST_JUMP = 32  # to a stream, longer jumps are this long
NO_TOKEN = -1
