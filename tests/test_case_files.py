"""Potentials from arrays and from text tables."""

import contextlib
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parsob.case import load_case, problem_difference
from parsob.errors import InputError
from parsob.inputs.tables.columns import read_columns
from parsob.inputs.tables.interpolate import interpolate

QUICK = settings(max_examples=150, derandomize=True, deadline=None, database=None)
AXES = [np.linspace(-2, 2, n, endpoint=False) for n in (6, 5, 4)]
ARRAY = np.random.default_rng(0).random((6, 5, 4))
ROWS = [(x / 2, 400.125 * x * x + x / 8) for x in range(-4, 5)]


def load(path, *sets):
    case = {"grid": {"half_width": 2}, "trap": {"file": path}, "gas": {"particles": 1, "g": 0}}
    return load_case(case, sets)


def rows(pattern="{},{}", end="\n"):
    return "".join(pattern.format(*row) + end for row in ROWS)


def write_h5(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)


WRITERS = {
    "npy": lambda path: np.save(path, ARRAY),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(ARRAY.astype(">f8"))),
    "h5": lambda path: write_h5(path, V=ARRAY, other=ARRAY + 1, x=AXES[0]),
    "nested.h5": lambda path: write_h5(path, **{"run/trap": ARRAY, "depth": 3}),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_arrays_give_any_block(tmp_path, kind):
    WRITERS[kind](tmp_path / f"v.{kind}")
    case = load(tmp_path / f"v.{kind}")
    (potential,) = case.trap.potentials
    assert case.grid.points == (6, 5, 4) and potential.on_grid and not case.self_contained
    assert (potential([AXES[0][2:5], AXES[1], AXES[2][3:]]) == ARRAY[2:5, :, 3:]).all()
    assert potential([AXES[0][:0], *AXES[1:]]).shape == (0, 5, 4)
    with pytest.raises(InputError, match="grid points alone"):
        potential([AXES[0] + 0.1, *AXES[1:]])


def test_a_mixtures_array_may_have_a_component_axis(tmp_path):
    np.save(tmp_path / "v.npy", [ARRAY, 2 * ARRAY])
    case = load(tmp_path / "v.npy", "gas.particles=[1, 1]", "gas.g=[[1, 0], [0, 1]]")
    assert (case.trap.potentials[1](AXES) == 2 * ARRAY).all()


def test_a_large_array_is_never_read_whole(tmp_path):
    np.lib.format.open_memmap(tmp_path / "v.npy", "w+", float, (256,) * 3)[3, 2, 1] = 7
    axis = np.linspace(-2, 2, 256, endpoint=False)
    tracemalloc.start()
    block = load(tmp_path / "v.npy").trap.potentials[0]([axis[3:5], axis, axis])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert block[0, 2, 1] == 7 and peak < 8 * 256**3 / 10


def _cut_short(path):
    np.save(path, ARRAY)
    path.write_bytes(path.read_bytes()[:-8])


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("v.npy", lambda p: np.save(p, ARRAY.T), r"shape \(4, 5, 6\).*reversed"),
        ("v.npy", lambda p: np.save(p, ARRAY + 1j), "expected real numbers"),
        ("v.npy", lambda p: np.save(p, ARRAY.astype(object)), "pickled"),
        ("v.npy", lambda p: p.write_bytes(pickle.dumps(ARRAY)), "pickle"),
        ("v.npy", lambda p: np.save(p, np.where(ARRAY[1, 2, 3] == ARRAY, np.nan, 0)), "1, 2, 3"),
        ("v.npy", _cut_short, "cut short"),
        ("v.npy", lambda p: None, "cannot be read"),
        ("v.npz", lambda p: np.savez(p, a=ARRAY, b=ARRAY), "it has a, b"),
        ("v.h5", lambda p: write_h5(p, a=ARRAY, b=ARRAY), "it has a, b"),
        ("v.h5", lambda p: write_h5(p, psi=ARRAY), "it has psi"),
        ("v.h5", lambda p: write_h5(p, V=ARRAY, x=np.linspace(-2, 2, 6)), "its x has 6 points"),
    ],
)
def test_bad_arrays_are_refused(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"trap.file: .*{name}.*{message}"):
        load(tmp_path / name, "grid.points=[6, 5, 4]").trap.potentials[0](AXES)


def test_a_file_is_found_beside_its_case_and_known_by_its_values(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text('grid.half_width = 2\ntrap.file = "v.npy"\ngas = {particles = 1, g = 0}')
    np.save(tmp_path / "v.npy", ARRAY)
    stored = load_case(path).document
    write_h5(tmp_path / "same.h5", potential=ARRAY)
    assert problem_difference(stored, load(tmp_path / "same.h5")) is None
    np.save(tmp_path / "v.npy", ARRAY + 1e-12)
    assert "trap.file" in problem_difference(stored, load_case(path))


SAVED = {
    "byte-order mark": ("x,V\n" + rows()).encode("utf-8-sig"),
    "UTF-16 with tabs": ("x\tV\r\n" + rows("{}\t{}", "\r\n")).encode("utf-16"),
    "code page": ("Kühlfalle 3\n\nx (µm);V\n;\n" + rows("{};{};").replace(".", ",")).encode(
        "cp1252"
    ),
    "old Mac": rows(end="\r"),
    "decimal commas and spaces": rows("{} {}").replace(".", ","),
    "quoted decimal commas": rows('"{}","{}"').replace(".", ","),
    "thousands": rows('{},"{:,}"'),
    "German thousands": rows("{};{:,}").translate(str.maketrans(".,", ",.")),
    "French thousands": rows("{};{:,}").replace(",", "\u202f").replace(".", ","),
    "Fortran": rows("  {:.9E} {:.9E}").replace("E", "D"),
    "long exponent": rows("{:.1f}+000 {}"),
    "typeset minus": rows().replace("-", "−"),
    "comments": "# potential vs x\n% by hand\n" + rows("{} {} # note\n"),
    "prose": "Trap potential along x\n" + rows(),
    "any order, repeated": "x,V\n" + "\n".join(rows().split()[::-1]) + "\nx,V\n" + rows(),
    "swapped columns": "# V x\n" + rows("{1} {0}"),
    "row numbers": ",x,V\n" + rows("7,{},{}"),
    "notes": "note,x,V,error\n" + rows('"a, b",{},{},0.1'),
    "row of units": "x,V\num,nK\n" + rows(),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, form):
    data = SAVED[form]
    (tmp_path / "v.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    x = np.linspace(-2, 2, 31)
    values = load(tmp_path / "v.csv").trap.potentials[0]([x])
    np.testing.assert_allclose(values, 1600.5 * x * x + x / 4, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows() + "3,\n", "line 10: has a gap"),
        (rows() + "3,nan\n", "line 10: expected finite"),
        (rows() + "#N/A,3\n", "line 10: expected a row"),
        ("3,?\n" + rows(), "line 1: expected a row"),
        ("x,V\n?,3\n" + rows(), "line 2: expected a row"),
        (rows() + "0,5\n", "line 10: gives x = 0 another V than line 5"),
        ("-2;1,250\n0;0\n2;1,250\n", "line 1: .*decimals or thousands"),
        ("-2;1,5\n0;0\n2;1.5\n", "line 3: .*mix points and commas"),
        ("-2,1\n0,0\n1.5,1\n", "line 3: .*does not cover the box"),
        ("".join(f"{x},0\n" for x in range(-9, 9) if x != 1), "line 11: has a gap"),
        ("-2,-2,0\n-2,2,0\n2,2,0\n", "line 2: has a gap.*x = 2, y = -2"),
        ("1 2 3 4 5\n" * 3, "line 1: expected 2 to 4 columns"),
        ("x,y,V\n" + rows(), "line 1: names 3 columns"),
        ("x,V\n", "no row of numbers"),
    ],
    ids=range(14),
)
def test_bad_tables_are_refused_by_line(tmp_path, text, message):
    (tmp_path / "v.csv").write_text(text)
    with pytest.raises(InputError, match=f"trap.file: .*v.csv.*{message}"):
        load(tmp_path / "v.csv")


@QUICK
@given(st.lists(st.sampled_from([*'12.,;-eD \t\n\n"#xV', "x,V\n", "V x\n", "1,2\n"]), max_size=14))
def test_any_text_is_refused_or_finite(pieces):
    with contextlib.suppress(InputError):
        columns = read_columns("".join(pieces), "table")
        assert np.isfinite(columns.values).all() and len(columns.values) == len(columns.lines) > 0


def test_a_shuffled_3d_table_keeps_its_axes_and_is_not_extrapolated(tmp_path):
    def trap(x, y, z):
        return (x - 0.3) ** 2 + 2 * y**2 + 3 * z**2 + x * y

    nodes = np.meshgrid([-2, -1.2, 0, 0.4, 1, 2], np.linspace(-2, 3, 8), np.linspace(-2, 2, 5))
    table = np.reshape([*nodes, trap(*nodes)], (4, -1)).T
    table = np.random.default_rng(0).permutation(table)
    np.savetxt(tmp_path / "v.txt", table[:, [2, 1, 0, 3]], header="z y x Vtrap")
    (potential,) = load(tmp_path / "v.txt").trap.potentials
    assert potential.extent == ((-2, 2), (-2, 3), (-2, 2)) and not potential.on_grid
    np.testing.assert_allclose(potential(AXES), trap(*np.ix_(*AXES)), atol=1e-12)
    with pytest.raises(InputError, match="does not cover y = 3.1"):
        potential([[0], [3.1], [0]])


def test_a_table_is_in_the_units_of_the_trap(tmp_path):
    (tmp_path / "v.csv").write_text("x (nm),V [Hz]\n-3000,0\n3000,60\n")
    sets = ["gas.species=87Rb", 'trap.units={length = "nm", energy = "Hz"}']
    case = load(tmp_path / "v.csv", *sets)
    joules = case.trap.potentials[0]([[1.0]]).item() * case.units.energy
    assert joules / 6.62607015e-34 == pytest.approx(40)
    with pytest.raises(InputError, match='header gives the energy in "Hz"'):
        load(tmp_path / "v.csv", *sets, "trap.units.energy=nK")


def test_interpolation_is_of_fourth_order():
    at = np.linspace(-3, 3, 1001)
    errors = [
        abs(interpolate([x], np.cos(2 * x + 0.3), [at]) - np.cos(2 * at + 0.3)).max()
        for x in (np.linspace(-3, 3, 60), np.linspace(-3, 3, 240))
    ]
    assert errors[0] / errors[1] > 4**3.7


@QUICK
@given(st.lists(st.tuples(st.floats(0.01, 1), st.booleans()), min_size=2, max_size=14))
def test_steps_do_not_overshoot_and_blocks_agree(cells):
    x, high = np.cumsum([width for width, _ in cells]), np.array([1e3 * up for _, up in cells])
    at = np.linspace(x[0], x[-1], 101)
    values = interpolate([x], high, [at])
    assert values.min() >= -1e-10 and values.max() <= 1e3 + 1e-10
    assert (interpolate([x], high, [at[60:63]]) == values[60:63]).all()
