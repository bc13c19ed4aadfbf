"""Figures that are read off a field, whatever has made it."""
