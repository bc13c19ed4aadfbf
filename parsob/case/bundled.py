"""The cases that come with the package."""

from __future__ import annotations

from importlib import resources

from parsob.errors import InputError
from parsob.inputs.messages import show, suggestion

DEFAULT_EXAMPLE = "mexican_hat"


def example_names() -> list[str]:
    files = (resources.files("parsob.case") / "examples").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def example_text(name: str) -> str:
    """A bundled case file. Its first line is a comment that describes it."""
    names = example_names()
    stem = name.removesuffix(".toml")
    if stem not in names:
        raise InputError(
            f"there is no example {show(name)}{suggestion(stem, names)}; "
            f"expected one of {', '.join(names)}"
        )
    return (resources.files("parsob.case") / "examples" / f"{stem}.toml").read_text("utf-8")
