"""Case files: what they mean, how they are saved, and how bad ones are refused."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parsob.case import (
    example_names,
    example_text,
    from_toml,
    load_case,
    problem_difference,
    to_toml,
)
from parsob.case.schema import SCHEMA
from parsob.errors import InputError
from parsob.inputs.formula.parse import FUNCTIONS

DOCS = Path(__file__).parent.parent / "docs"
REFERENCE = (DOCS / "case-file.md").read_text("utf-8")
PAIR = ["gas.particles=[150, 90]", "gas.g=[[1, 0.6], [0.6, 0.8]]"]


def test_the_default_case_is_the_papers_hat():
    case = load_case(None)
    assert (case.grid.points, case.grid.half_width) == ((128,) * 3, (10.0,) * 3)
    assert (case.gas.particles, case.model.pair_coupling, case.grid.order) == ((1e4,), 1, 12)
    assert case.trap.potentials[0]([[1.0], [2.0], [3.0]]) == pytest.approx(0.1 * 30**2)


@pytest.mark.parametrize("name", example_names())
def test_a_stored_example_is_the_same_problem(name):
    case = load_case(from_toml(example_text(name)))
    stored = from_toml(to_toml(case.document))
    assert load_case(stored).document == case.document
    assert problem_difference(stored, case) is None


def test_a_mixture_has_a_potential_and_a_mass_for_each_component():
    sets = ["gas.mass=[1, 1.5]", 'trap.potential=["x", "2*y"]', "trap.frequencies=[1, 0, 2]"]
    case = load_case(None, PAIR + sets)
    values = [v([[1.0], [2.0], [3.0]]).item() for v in case.trap.potentials]
    assert values == [1 + 18.5, 4 + 1.5 * 18.5]
    assert case.gas.mixture and case.model.pair_coupling.tolist() == [[1, 0.6], [0.6, 0.8]]


@pytest.mark.parametrize(
    ("potential", "dimension"), [("x^2", 1), ("y^2", 2), ("r + z", 3), (lambda x, y: x * y, 2)]
)
def test_the_formula_implies_the_dimension(potential, dimension):
    case = load_case({"trap": {"potential": potential}, "gas": {"particles": 1, "g": 0}})
    assert case.grid.dimension == dimension


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (["grid.ponts=8"], "grid.ponts: unknown key .did you mean grid.points"),
        (["gaz.g=1"], r"did you mean \[gas\]"),
        (["trap.g=1"], "did you mean gas.g"),
        (["gas.particles=0"], "gas.particles: expected a positive"),
        (["gas.particles=true"], "gas.particles: expected"),
        (["gas.g=nan"], "gas.g: .*finite"),
        (["gas.g=strong"], "gas.g: expected a number"),
        (["gas.scattering_length=0.1"], "gas.g: is given twice"),
        (["grid.points=[8, 8]"], "trap.potential: uses z, but the case is 2D"),
        (["grid.points=8.5"], "grid.points: expected a whole number"),
        (["grid.half_width=[1, 2]"], "grid.half_width: .*list of 3"),
        (["grid.order=7"], "grid.order"),
        (["grid.boundary=periodc"], "did you mean periodic"),
        (["grid.scheme=paper", "trap.rotation=0.5"], "trap.rotation"),
        (["solver.tolerance=0"], "solver.tolerance"),
        (["solver.start=randon"], "did you mean random"),
        (["solver.search=0"], "solver.search"),
        (["trap.box=1"], "trap.box: expected true or false"),
        (["trap.constants.b=3"], "no formula uses .*did you mean B"),
        (["trap.constants.x=3"], "x already has a meaning"),
        (["gas.g"], "--set: expected SECTION.KEY=VALUE"),
        (["gas.particles=[1, 2]"], "gas.g: expected a symmetric 2 × 2"),
        ([*PAIR, "gas.g=[[1, 2], [3, 1]]"], "gas.g: expected a symmetric matrix"),
        ([*PAIR, "gas.mass=[1, 2, 3]"], "gas.mass: .*list of 2"),
        ([*PAIR, 'trap.potential=["x"]'], "trap.potential: .*list of 2"),
        ([*PAIR, "gas.lhy=1"], "gas.lhy: is for one component"),
    ],
)
def test_bad_values_are_refused_by_key(sets, message):
    with pytest.raises(InputError, match=message):
        load_case(None, sets)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("[gas]\ng = 1,5", "line 2: .*decimal point"),
        ("[gas]\ng = 1\ng = 2", "line 3: .*once"),
        ("[gas]\nparticles = 100,000", "line 2: .*as 1e5"),
        ("a = " + "[" * 5000, "nested more deeply"),
        ("a" + ".a" * 50_000 + " = 1", "nested more deeply"),
        ("a = " + "9" * 5000, "too long"),
        ("#" * 300_000, "larger than the limit"),
    ],
    ids=range(8),
)
def test_bad_files_are_refused_by_name(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"bad.toml.*{message}"):
        load_case(tmp_path / "bad.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_case_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    text = example_text("mexican_hat").replace("\n", end).replace("g = ", "g =\u00a0")
    (tmp_path / "case.toml").write_bytes(text.encode(encoding, "replace"))
    assert load_case(tmp_path / "case.toml").document == load_case(None).document


_SCALARS = st.one_of(
    st.floats(),
    st.integers(),
    st.booleans(),
    st.text(max_size=5),
    st.sampled_from([0, 1, 2, "x", "wall", "paper", "40 Hz", "0 Hz", "1e400 um", "87Rb", "5 u"]),
)
_VALUES = st.recursive(
    _SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["length", "energy"]), inner)
    ),
    max_leaves=4,
)
_KEYS = st.sampled_from([(section, key) for section in SCHEMA for key in SCHEMA[section]])


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.dictionaries(_KEYS, _VALUES, min_size=1, max_size=2), st.booleans())
def test_any_value_is_refused_or_can_be_stored(changes, laboratory):
    document = {"grid": {}, "solver": {}, "trap": {"frequencies": [1, 2, 3]}}
    document["gas"] = {"particles": 10, "scattering_length": 0.01}
    if laboratory:
        document["gas"]["species"], document["trap"]["frequencies"] = "Na", ["9 Hz"] * 3
    for (section, key), value in changes.items():
        document.setdefault(section, {})[key] = value
    with contextlib.suppress(InputError):
        case = load_case(document)
        assert problem_difference(from_toml(to_toml(case.document)), case) is None


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ("gas.g=2", "gas.g"),
        ("trap.constants.B=15", "trap.constants.B"),
        ("grid.order=8", "grid.order"),
        ("grid.points=64", "grid.points"),
        ("trap.rotation=0.1", "trap.rotation"),
        ("solver.tolerance=1e-4", None),
        ("grid.half_width=[10, 10, 10]", None),
        ("trap.potential=A*(x**2+(1.5*y)**2+(2*z)**2-16)**2", None),
    ],
)
def test_another_problem_is_told_by_its_key(change, key):
    difference = problem_difference(load_case(None).document, load_case(None, [change]))
    assert (difference and difference.split()[0]) == key


def test_python_functions_are_checked_and_told_apart():
    def case(function):
        return load_case({"trap": {"potential": function}, "gas": {"particles": 1, "g": 0}})

    stored = from_toml(to_toml(case(lambda x: x**2).document))
    assert problem_difference(stored, case(lambda x: x * x)) is None
    assert "trap.potential" in problem_difference(stored, case(lambda x: x**4))
    for function, message in [(lambda x: 1j * x, "complex"), (lambda x: x[:2], "shape")]:
        with pytest.raises(InputError, match=message):
            case(function).trap.potentials[0]([np.arange(5.0)])


def test_libraries_are_loaded_only_when_needed(python):
    done = python(
        "import sys\n"
        "from parsob.case import load_case\n"
        "try: load_case(None, ['gas.g=nan'])\n"
        "except ValueError: print('numpy' in sys.modules)\n"
        "load_case(None)\n"
        "print({'pint', 'scipy', 'h5py', 'mpi4py'} & set(sys.modules))"
    )
    assert done.stdout.split() == ["False", "set()"], done.stderr


@pytest.mark.parametrize("section", [name for name in SCHEMA if SCHEMA[name]])
def test_the_reference_has_every_key_and_its_default(section):
    pages = "\n## ".join(page.read_text("utf-8") for page in sorted(DOCS.glob("*.md")))
    text = pages.split(f"\n## [{section}]\n")[1].split("\n## ")[0]
    rows = dict(re.findall(r"^\| `(\w+)` \|([^|]*)\|", text, re.MULTILINE))
    assert rows.keys() == SCHEMA[section].keys()
    for key, default in SCHEMA[section].items():
        if default is not None:
            assert from_toml(f"a = {rows[key].strip(' `')}")["a"] == default


def test_the_reference_has_every_function_and_cases_that_load():
    assert [name for name in FUNCTIONS if f"`{name}`" not in REFERENCE] == []
    blocks = re.findall(r"```toml\n(.*?)```", REFERENCE, re.DOTALL)
    assert [load_case(from_toml(block)).grid.dimension for block in blocks] == [3, 3, 3, 2]
