"""What users write: values, formulas, units and tables. Knows nothing of MPI or PETSc."""
