"""Potentials in the files that laboratories have: headers, matrices, archives and pictures."""

import h5py
import numpy as np
import pint
import pytest
from PIL import Image
from scipy.constants import k
from scipy.io import savemat

from parsob.case import from_toml, load_case, problem_difference, to_toml
from parsob.errors import InputError

GAS = {"species": "87Rb", "g": 0, "particles": 1}
UNITS = {"length": "um", "energy": "nK"}
X, Y, Z = np.linspace(-3, 3, 7), np.linspace(-2, 2, 9), np.linspace(-1, 1, 5)
AT = [np.array([-1.7, 0.2, 1.1]), np.array([-0.9, 1.3])]


def trap(x, y):
    """It changes under every turn and mirror, and cubics give it exactly."""
    return (x - 0.5) ** 2 + 3 * (y + 0.25) ** 2 + 0.1 * x * y


V, WANTED = trap(*np.ix_(X, Y)), trap(*np.ix_(*AT))


def load(path, grid=None, **keys):
    """With no frequency, the scaled unit of length is 1 µm."""
    table = {"file": path, "units": UNITS, **keys}
    return load_case({"gas": GAS, "trap": table, "grid": grid or {}})


def nanokelvin(case, axes=AT):
    micrometres = 1e6 * case.units.length
    values = case.trap.potentials[0]([np.asarray(x) / micrometres for x in axes])
    return values * case.units.energy / k * 1e9


def table(path, header, columns, separator=","):
    rows = np.transpose([np.ravel(column) for column in columns])
    np.savetxt(path, rows, "%.10e", separator, header=header, comments="", encoding="utf-8")
    return path


@pytest.mark.parametrize(
    "header",
    ["z (um),V (uK)", "x/um,V/uK", "x_um,V_uK", "x,V\num,uK", "x,V\n[um],[uK]", "um,uK"]
    + ["# units: um, uK", "a (um),b (uK)", "x in um,V in uK", "Position [µm],U/kB [µK]"]
    + ["x (mm),V", "x_mm,V", "distance/1e-3 m,V", "x,V(x) (uK)", "x,V_uk", '"x (um)" "V (uK)"'],
)
def test_a_headers_unit_must_be_that_of_the_trap(tmp_path, header):
    path = table(tmp_path / "v.csv", header, [X, X**2], " " if '"' in header else ",")
    with pytest.raises(InputError, match="header gives the .* make them agree"):
        load(path)
    right = {"length": "mm"} if "mm" in header or "1e-3" in header else {"energy": "uK"}
    case = load(path, units=UNITS | right)
    assert case.notes == () and case.grid.dimension == 1


@pytest.mark.parametrize(
    "header",
    ["ypos,xpos,V", "Position Y (um),Position X (um),Potential (nK)", "posY,posX,U", "ys,xs,V"]
    + ["y_um,x_um,V_nK", "Camera Y,Camera X,Light shift", "Y-position,X-position,energy"],
)
def test_columns_are_known_by_their_names(tmp_path, header):
    x, y = np.meshgrid(X, Y, indexing="ij")
    case = load(table(tmp_path / "v.csv", header, [y, x, V]))
    np.testing.assert_allclose(nanokelvin(case), WANTED, rtol=1e-7)
    assert case.notes == ()


def test_a_unit_that_cannot_be_checked_gets_a_word(tmp_path):
    assert '"steps"' in load(table(tmp_path / "v.csv", "x (steps),V (a.u.)", [X, X**2])).notes[0]
    with pytest.raises(InputError, match="which is a unit of energy"):
        load(table(tmp_path / "v.csv", "a (nK),b (um)", [X, X**2]))
    path = table(tmp_path / "v.csv", "x (um),V (nK)", [X, X**2])
    scaled = load_case({"gas": {"particles": 1, "g": 0}, "trap": {"file": path}})
    assert "taken as scaled" in scaled.notes[0]


@pytest.mark.parametrize("x", [X, X + 3, X + 3.5, np.arange(-3, 4)])
@pytest.mark.parametrize("index", [False, True])
def test_the_header_of_pandas_is_no_row(tmp_path, x, index):
    rows = [f"{n}," * index + f"{at},{at**2 + 0.5}" for n, at in enumerate(x.tolist())]
    (tmp_path / "v.csv").write_text("\n".join(["," * index + "0,1", *rows]))
    case = load(tmp_path / "v.csv")
    np.testing.assert_allclose(case.trap.potentials[0].extent, [(x[0], x[-1])])
    np.testing.assert_allclose(nanokelvin(case, [x[:-1] + 0.4]), (x[:-1] + 0.4) ** 2 + 0.5, 1e-7)


def test_a_first_row_of_0_and_1_may_be_a_row(tmp_path):
    (tmp_path / "v.csv").write_text("0,1\n0.5,1.25\n1,2\n1.5,3.25\n")
    assert nanokelvin(load(tmp_path / "v.csv"), [[0.1]]).item() == pytest.approx(1.01)
    x, y = np.meshgrid(X, Y, indexing="ij")
    case = load(table(tmp_path / "v.csv", "0,1,2", [x, y, V]))
    np.testing.assert_allclose(nanokelvin(case), WANTED, rtol=1e-7)


def matrix(path, values, corner=None, top=None, left=None, separator=","):
    rows = [list(map(repr, row)) for row in values.tolist()]
    if left is not None:
        rows = [[str(at), *row] for at, row in zip(left, rows, strict=True)]
    if top is not None:
        rows.insert(0, [corner] * (left is not None) + list(map(str, top)))
    text = "\n".join(separator.join(row) for row in rows)
    path.write_text(text.replace(".", ",") if separator == ";" else text)
    return path


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("corner", ["y\\x", "y", '"y (um)"', "", "0", "NaN", "y/x"])
def test_a_matrix_with_its_axes(tmp_path, corner, separator):
    path = matrix(tmp_path / "v.csv", V.T[::-1], corner, X, Y[::-1], separator)
    case = load(path)
    np.testing.assert_allclose(nanokelvin(case), WANTED, rtol=1e-7)
    if "y" in corner and "/" not in corner:
        assert case.notes == ()
    else:  # alone it could only turn the cloud, but with another term it matters
        assert 'file_axes = ["y", "x"]' in case.notes[0]
        with pytest.raises(InputError, match="the result depends on which"):
            load(path, potential="x")
        assert load(path, potential="x", file_axes="yx").notes == ()


@pytest.mark.parametrize("edges", ["none", "numbered", "numbered columns"])
@pytest.mark.parametrize(("axes", "values"), [("xy", V), (["-y", "x"], V.T[::-1])])
def test_a_bare_matrix(tmp_path, edges, axes, values):
    top = None if edges == "none" else range(values.shape[1])
    left = range(len(values)) if edges == "numbered" else None
    path = matrix(tmp_path / "v.csv", values, "", top, left)
    case = load(path, file_axes=axes, pixel_size=["1 um", "0.5 um"])
    np.testing.assert_allclose(nanokelvin(case), WANTED, rtol=1e-7)
    with pytest.raises(InputError, match="depends on which"):
        load(path, pixel_size=["1 um", "0.5 um"])
    with pytest.raises(InputError, match="give trap.pixel_size"):
        load(path, file_axes=axes)


@pytest.mark.parametrize("turned", [False, True])
def test_the_grids_points_settle_a_matrix_on_the_grid(tmp_path, turned):
    path = matrix(tmp_path / "v.csv", V.T if turned else V)
    box = {"half_width": ["3.5 um", "2.25 um"], "center": ["0.5 um", "0.25 um"]}
    case = load(path, box | {"points": [7, 9]})
    np.testing.assert_allclose(nanokelvin(case, [X, Y]), V, rtol=1e-7)
    with pytest.raises(InputError, match="depends on which"):
        load(path, box)


def mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(array).T for name, array in arrays.items()})
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "v.npz": lambda path, **arrays: np.savez_compressed(path, **arrays),
    "v4.mat": lambda path, **arrays: savemat(path, arrays, format="4"),
    "v7.mat": lambda path, **arrays: savemat(path, arrays, do_compression=True),
    "struct.mat": lambda path, **arrays: savemat(path, {"run": arrays | {"note": "Monday"}}),
    "v73.mat": mat73,
}


@pytest.mark.parametrize("name", SAVERS)
def test_named_arrays(tmp_path, name):
    path, save = tmp_path / name, SAVERS[name]
    square = np.meshgrid(X, X)
    for arrays in (
        {"x": X, "y": Y, "V": V, "counts": 2 * V},
        {"x_um": X, "y_um": Y[::-1], "U_nK": V.T[::-1]},
        {"X": square[0], "Y": square[1], "light": trap(*square)},
    ):
        save(path, **arrays)
        case = load(path, potential="0 * x")
        np.testing.assert_allclose(nanokelvin(case), WANTED, rtol=1e-7)
        assert case.notes == ()
    save(path, x=X, y=X, a=trap(*square), b=square[0])
    with pytest.raises(InputError, match="trap.file_variable; it has"):
        load(path)
    with pytest.raises(InputError, match="meshgrid.*depends on which"):
        load(path, file_variable="a", potential="x")
    case = load(path, file_variable="a", file_axes="yx")
    np.testing.assert_allclose(nanokelvin(case), WANTED, rtol=1e-7)
    save(path, x=X, y=Y, V_uK=V)
    with pytest.raises(InputError, match='energy in "uK"'):
        load(path)
    save(path, x=X, y=Z, V=V)
    with pytest.raises(InputError, match="does not go with its coordinates"):
        load(path)
    path.write_bytes(path.read_bytes()[:-90])
    with pytest.raises(InputError, match="damaged"):
        load(path)


def test_matlabs_meshgrid_in_three_dimensions(tmp_path):
    x, y, z = np.meshgrid(X, Y, Z)
    mat73(tmp_path / "v.mat", x=X, y=Y, z=Z, V=trap(x, y) + z)
    values = nanokelvin(load(tmp_path / "v.mat"), [*AT, [0.3]])
    np.testing.assert_allclose(values[..., 0], WANTED + 0.3, rtol=1e-7)


def test_hdf5_is_interpolated_on_request_and_its_units_are_checked(tmp_path):
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file.update({"x": X, "y": Y, "V": V})
        file["V"].attrs["units"] = "nK"
    np.testing.assert_allclose(nanokelvin(load(tmp_path / "v.h5", file_axes="xy")), WANTED, 1e-7)
    for axes in (None, "xy"):
        with pytest.raises(InputError, match='energy in "nK"'):
            load(tmp_path / "v.h5", file_axes=axes, units=UNITS | {"energy": "Hz"})


PATTERN = np.zeros((4, 6), bool)
PATTERN[0, 4:] = True  # white at the top right
PICTURES = {
    "bits.png": PATTERN,
    "grey.bmp": np.uint8(255) * PATTERN,
    "rgb.png": np.uint8(255) * np.dstack([PATTERN] * 3),
    "deep.png": np.uint16(65535) * PATTERN,
    "deep.tif": np.uint16(65535) * PATTERN,
    "float.tiff": np.float32(PATTERN),
}
SIZES = {"pixel_size": "0.5 um", "height": "80 nK", "units": None}


@pytest.mark.parametrize("name", PICTURES)
def test_a_picture_stands_upright_about_the_origin(tmp_path, name):
    Image.fromarray(PICTURES[name]).save(tmp_path / name)
    case = load(tmp_path / name, **SIZES)
    (potential,) = case.trap.potentials
    np.testing.assert_allclose(potential.extent, [(-1.5, 1.5), (-1, 1)])
    values = nanokelvin(case, [[-1.4, 0.49, 0.5, 0.51, 1.5], [-0.9, 0.49, 0.51]])
    assert values[:, 2] == pytest.approx([0, 0, 40, 80, 80]) and not values[:, :2].any()
    assert case.notes == () and potential.jumping[0].at(np.array([[1, 0], [0.7, 0.7]]))[1] == 0


def test_a_picture_is_added_to_a_3d_trap(tmp_path):
    Image.fromarray(PATTERN).save(path := tmp_path / "v.png")
    case = load(path, **SIZES | {"units": UNITS}, potential="z^2")
    assert nanokelvin(case, [[1], [0.7], [0, 30]]).ravel() == pytest.approx([80, 980])
    keys = {"file_axes": ["-z", "y"], "file_center": ["10 um", 0], "outside": "7 nK"}
    case = load(path, **SIZES | keys | {"height": ["5 nK", "-3 nK"]})
    assert nanokelvin(case, [[99], [0, 9, 11], [0.7]]).ravel() == pytest.approx([7, 5, -3])
    assert "trap.outside" in problem_difference(
        case.document, load(path, **SIZES | keys | {"height": ["5 nK", "-3 nK"], "outside": 0})
    )


def test_greys_are_interpolated_and_a_dim_picture_gets_a_word(tmp_path):
    Image.fromarray(np.tile(np.uint8([0, 20, 40, 60, 80]), (4, 1))).save(tmp_path / "v.png")
    case = load(tmp_path / "v.png", **SIZES)
    assert nanokelvin(case, [[0.1], [0]]).item() == pytest.approx(80 * 44 / 255)
    assert "brightest pixel is 80" in case.notes[0]


@pytest.mark.parametrize(
    ("name", "pixels", "keys", "message"),
    [
        ("v.png", np.uint8(np.dstack([PATTERN, ~PATTERN, PATTERN])), {}, "in colour"),
        ("v.png", np.uint8(np.dstack([PATTERN] * 4)), {}, "transparent"),
        ("v.jpg", np.uint8(PATTERN), {}, "JPEG"),
        ("v.png", PATTERN, {"height": None}, "trap.height: is missing"),
        ("v.png", PATTERN, {"pixel_size": None}, "trap.pixel_size: is missing"),
        ("v.png", PATTERN, {"file_axes": "xx"}, "trap.file_axes: expected"),
        ("v.png", PATTERN, {"file_axes": "xyz"}, "trap.file_axes: expected"),
        ("v.png", PATTERN, {"grid": {"half_width": "9 um"}}, "not cover the box.*trap.outside"),
        ("v.png", PATTERN, {"grid": {"dimension": 1}}, "the case is 1D"),
        ("v.png", PATTERN, {"file": None}, "trap.pixel_size: goes with trap.file"),
    ],
)
def test_bad_pictures_are_refused(tmp_path, name, pixels, keys, message):
    Image.fromarray(pixels).save(tmp_path / name)
    with pytest.raises(InputError, match=message):
        load(tmp_path / name, **SIZES | keys)


def test_a_line_in_a_3d_trap_must_name_its_axis(tmp_path):
    case = load(table(tmp_path / "v.csv", "z,V", [X, X**2]), {"dimension": 3})
    assert nanokelvin(case, [[1], [9], [2]]).item() == pytest.approx(4)
    with pytest.raises(InputError, match="say which it is"):
        load(table(tmp_path / "v.csv", "", [X, X**2]), {"dimension": 3})


def test_numpy_arrays_in_a_dict():
    box = {"half_width": ["3.5 um", "2.25 um"], "center": ["0.5 um", "0.25 um"]}
    case = load(None, box, potential=V)
    np.testing.assert_allclose(nanokelvin(case, [X, Y]), V, rtol=1e-7)
    assert case.grid.points == (7, 9) and not case.self_contained
    stored = from_toml(to_toml(case.document))
    units = pint.UnitRegistry()
    assert problem_difference(stored, load(None, box, potential=V * units.nK)) is None
    assert "trap.potential" in problem_difference(stored, load(None, box, potential=V + 1e-9))
    placed = load(None, potential=V, pixel_size=np.array([1, 0.5]) * units.um)
    np.testing.assert_allclose(nanokelvin(placed), WANTED, rtol=1e-7)
    with pytest.raises(InputError, match='trap.potential: .*energy in "microkelvin"'):
        load(None, box, potential=V * units.uK)
    with pytest.raises(InputError, match="trap.potential: .*grid.half_width"):
        load(None, potential=V)
    gas = {"particles": [1, 1], "g": np.eye(2)}
    for given in ([V, 2 * V], np.array([V, 2 * V])):
        pair = load_case({"gas": gas, "grid": {"half_width": 2}, "trap": {"potential": given}})
        assert pair.trap.potentials[1]([[-2], [-2]]).item() == 2 * V[0, 0]
