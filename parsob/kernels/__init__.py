"""The compiled loops over grid points. They know nothing of MPI or PETSc."""
