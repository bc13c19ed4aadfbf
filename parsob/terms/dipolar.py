"""The interaction of aligned dipoles."""

from __future__ import annotations

from parsob.terms.reading import Reading
from parsob.terms.term import Term


class Dipolar(Term):
    name = "dipolar"
    keys = {}

    @classmethod
    def read(cls, case: Reading) -> Dipolar | None:
        return None
