"""Grids: their geometry, their share of each rank, and the moves between them."""
