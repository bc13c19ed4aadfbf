"""Ground states of Bose-Einstein condensates."""
