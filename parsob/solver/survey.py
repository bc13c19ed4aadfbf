"""Placeholder."""
from parsob.mesh import Mesh
def is_automatic(case): return case.grid.points is None or case.grid.half_width is None
def first_mesh(case):
    g = case.grid
    return Mesh(g.points, g.half_width, g.center, g.boundary)
