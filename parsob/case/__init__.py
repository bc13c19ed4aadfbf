"""Case files: from what a user writes to a checked Case. Knows nothing of MPI or PETSc.

Importing this package loads no NumPy, so that a bad case is refused at once.
"""

from parsob.case.bundled import example_names, example_text
from parsob.case.compare import problem_difference
from parsob.case.document import from_toml, read_document, to_toml, with_overrides
from parsob.case.load import load_case
from parsob.case.physical import physical_summary, unit_warnings
from parsob.case.spec import Case

__all__ = [
    "Case",
    "example_names",
    "example_text",
    "from_toml",
    "load_case",
    "physical_summary",
    "problem_difference",
    "read_document",
    "to_toml",
    "unit_warnings",
    "with_overrides",
]
