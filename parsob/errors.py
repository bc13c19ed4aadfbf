"""The exceptions that parsob raises. Each message is complete and meant for the user."""


class ParsobError(Exception):
    """The base of every error that parsob raises on purpose."""

    exit_status = 1


class InputError(ParsobError, ValueError):
    """A case, an option or a file is wrong, or the grid is foreseen not to fit."""

    exit_status = 2


class MachineError(ParsobError, RuntimeError):
    """The machine failed: a write, an allocation, mismatched libraries."""

    exit_status = 1
