"""The Gross-Pitaevskii energy on a grid: its terms, its gradient and its Hessian."""
