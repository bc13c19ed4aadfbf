"""The Python interface. `parsob/__init__.py` lists what is public."""
