"""The terms of a spinor gas. `spinor.py` has what they share."""
