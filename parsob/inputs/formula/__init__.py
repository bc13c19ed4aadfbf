"""Formulas: parsed, evaluated, differentiated and bounded, and never run as Python."""
