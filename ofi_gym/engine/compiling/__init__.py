"""How Python functions and nested tuples become machine code, through Numba."""
