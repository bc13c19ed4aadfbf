"""The grid of a case that leaves the choice to parsob."""
