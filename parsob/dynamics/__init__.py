"""Motion in real time. `run.py` has the outline, and docs/motion.md the method."""
