"""The paper's table and figures, from our own solvers."""
