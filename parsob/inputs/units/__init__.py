"""Laboratory units and atoms."""
