"""Ground states of Bose-Einstein condensates.

Importing parsob starts nothing: NumPy, MPI and PETSc are loaded when they are first needed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from parsob.errors import InputError, MachineError, ParsobError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "MachineError",
    "ParsobError",
    "State",
    "evolve",
    "load",
    "modes",
    "solve",
    "sweep",
]

if TYPE_CHECKING:
    from parsob.api.evolve import evolve
    from parsob.api.modes import modes
    from parsob.api.solve import load, solve
    from parsob.api.state import State
    from parsob.api.sweep import sweep
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'parsob' has no attribute {name!r}")
        module = {"State": "state", "load": "solve"}.get(name, name)
        return getattr(import_module(f"parsob.api.{module}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
