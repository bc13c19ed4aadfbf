"""One file for each term of the energy. `term.py` has the questions that they answer.

The kinetic energy and the trap are in every model; these are the terms that a case may add.
"""

from parsob.terms.contact import Contact
from parsob.terms.dipolar import Dipolar
from parsob.terms.energy_density import EnergyDensity
from parsob.terms.lhy import LeeHuangYang
from parsob.terms.quintic import Quintic
from parsob.terms.rotation import Rotation
from parsob.terms.spin.exchange import SpinExchange
from parsob.terms.spin.orbit import SpinOrbit
from parsob.terms.spin.quadratic import QuadraticShift
from parsob.terms.spin.singlet import Singlet
from parsob.terms.spin.spinor import Spinor
from parsob.terms.spin.zeeman import Zeeman
from parsob.terms.term import Term

# In the order of reading: a term may ask about those before it.
TERMS: tuple[type[Term], ...] = (
    Spinor,
    Contact,
    Rotation,
    Dipolar,
    LeeHuangYang,
    Quintic,
    EnergyDensity,
    SpinExchange,
    Singlet,
    Zeeman,
    QuadraticShift,
    SpinOrbit,
)
