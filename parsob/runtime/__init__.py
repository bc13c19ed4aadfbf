"""MPI, PETSc, signals and memory. Importing any module here starts none of them."""
