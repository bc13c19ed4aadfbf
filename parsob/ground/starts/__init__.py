"""Where a minimisation begins, and the search among competing minima."""
