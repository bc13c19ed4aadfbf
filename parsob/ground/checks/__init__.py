"""How far an answer can be trusted: whether it is the minimum, and how large its error is."""
