"""Potentials from files."""
