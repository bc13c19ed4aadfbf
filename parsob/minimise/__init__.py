"""Kazemi and Eckart's method on one grid. It sees an energy, and never a case or a file.

In the paper's order: `sobolev` (with `multigrid`), `projection`, `descent`, `newton` (with
`hessian`). `line` finds each step's length, and `schedule` says whose turn it is.
"""
