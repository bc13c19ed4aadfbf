"""Plots and exports of real results on unequal grids, read back by each format's own reader."""

import csv
from importlib import import_module

import h5py
import numpy as np
import pytest
from conftest import Launcher
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy.io import loadmat
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

from parsob.cli import make_parser
from parsob.errors import InputError
from parsob.mesh import Mesh
from parsob.report import export, plot
from parsob.report.smooth import SmoothView, finer, on_finer
from parsob.report.thomas_fermi import thomas_fermi
from parsob.report.view import View
from parsob.storage.result import Result, open_result

SOLVE = """
import numpy as np, parsob
np.save("v.npy", np.linspace(-8, 8, 64, endpoint=False) ** 2 / 2)
from PIL import Image
Image.fromarray(np.uint8([[255, 90, 0, 0, 90, 255]] * 6)).save("pattern.png")
plane = {"points": [40, 36], "half_width": [6, 5]}
cases = {
    "solid": {
        "grid": {"points": [24, 20, 15], "half_width": [6, 5, 3], "center": [0.5, 0, 0]},
        "trap": {"potential": "((x - 1)^2 + 2 * (y + 0.5)^2 + 5 * z^2) / 2"},
        "gas": {"particles": 100, "g": 1},
    },
    "pair": {
        "grid": plane,
        "trap": {"potential": ["r^2 / 2", "((x - 1)^2 + y^2) / 2"]},
        "gas": {"particles": [50, 30], "g": [[1, 0.3], [0.3, 0.8]]},
    },
    "vortex": {
        "grid": plane,
        "trap": {"frequencies": ["40 Hz", "42 Hz"], "transverse": "2 kHz", "rotation": "22 Hz"},
        "gas": {"species": "87Rb", "scattering_length": "100 a0", "particles": 500},
        "solver": {"start": "(x + i*y) * exp(-r^2 / 4)"},
    },
    "line": {
        "grid": {"half_width": 8}, "trap": {"file": "v.npy"}, "gas": {"particles": 50, "g": 1},
    },
    "pattern": {
        "grid": {"points": [16, 16], "half_width": 3},
        "trap": {"file": "pattern.png", "pixel_size": 1, "height": 5},
        "gas": {"particles": 1, "g": 1},
    },
    "moving": {
        "grid": {"points": [32], "half_width": 6}, "trap": {"frequencies": 1},
        "gas": {"particles": 1, "g": 1}, "solver": {"start": "exp(i*x - x^2)"},
    },
    "aside": {
        "grid": {"points": [40, 36], "half_width": [10, 9]},
        "trap": {"potential": "((x - 5)^2 + (y + 4)^2) / 2"},
        "gas": {"particles": 1, "g": 0},
    },
}
for name, case in cases.items():
    parsob.solve(case, output=name + ".h5")
"""
NAMES = ["solid", "pair", "vortex", "line"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    done = Launcher(folder).run("-c", SOLVE)
    assert done.returncode == 0, done.stderr
    (folder / "v.npy").unlink()  # a result must do without it
    return folder


def command(name, *words):
    args = make_parser(name).parse_args(map(str, words))
    return import_module(f"parsob.cli.{name}").run(args)


def stored(path):
    with h5py.File(path) as file:
        return file["psi"][...], [file[name][...] for name in "xyz" if name in file]


def exported(folder, name, suffix):
    assert command("export", folder / f"{name}.h5", "-o", folder / f"{name}{suffix}") == 0
    return folder / f"{name}{suffix}", *stored(folder / f"{name}.h5")


def drawn(panels):
    axes = [Figure().add_subplot() for _ in panels]
    for panel, ax in zip(panels, axes, strict=True):
        panel(ax)
    return axes


@pytest.mark.parametrize("name", NAMES)
def test_numpy_and_matlab(folder, name):
    path, psi, axes = exported(folder, name, ".npy")
    assert np.array_equal(np.load(path), psi)
    mat = loadmat(exported(folder, name, ".mat")[0], simplify_cells=True)
    assert np.array_equal(mat["psi"], psi) and mat["potential"].shape == psi.shape
    assert all(np.array_equal(mat[n], axis) for n, axis in zip("xyz", axes, strict=False))
    assert mat["summary"]["status"] == "converged"


@pytest.mark.parametrize("name", NAMES)
def test_vtk(folder, name, monkeypatch):
    monkeypatch.setattr(export, "_VTI_SLAB", 50)
    path, psi, axes = exported(folder, name, ".vti")
    reader = vtkXMLImageDataReader()
    reader.SetFileName(str(path))
    reader.Update()
    image = reader.GetOutput()
    points = np.array([image.GetPoint(n) for n in range(image.GetNumberOfPoints())])
    index = tuple(abs(points[:, a, None] - x).argmin(axis=1) for a, x in enumerate(axes))
    assert all(np.allclose(points[:, a], x[index[a]]) for a, x in enumerate(axes))

    def array(name):
        return vtk_to_numpy(image.GetPointData().GetArray(name))

    at_points = psi[(..., *index)]
    np.testing.assert_allclose(array("density"), (abs(np.atleast_2d(at_points)) ** 2).sum(axis=0))
    if name == "solid":
        x, y, z = points.T
        expected = ((x - 1) ** 2 + 2 * (y + 0.5) ** 2 + 5 * z**2) / 2
        np.testing.assert_allclose(array("potential"), expected, atol=1e-12)
    elif name == "vortex":
        assert np.array_equal(array("psi_real") + 1j * array("psi_imag"), at_points)
    elif name == "pair":
        assert np.array_equal(array("psi_2"), at_points[1])


@pytest.mark.parametrize("name", NAMES)
def test_csv(folder, name):
    path, psi, axes = exported(folder, name, ".csv")
    with path.open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["axis"] for row in rows] == [
        n for n, x in zip("xyz", axes, strict=False) for _ in x
    ]
    for row in rows:
        index = [list(x).index(float(row[n])) for n, x in zip("xyz", axes, strict=False)]
        assert float(row["density"]) == pytest.approx((abs(psi[(..., *index)]) ** 2).sum())
    if name == "vortex":  # the oscillator length of 87Rb at 40 Hz is 1.7051 µm
        assert float(rows[0]["x_um"]) == pytest.approx(-6 * 1.7051, rel=1e-4)


def test_xarray_opens_a_result_with_named_coordinates(folder, python):
    done = python(
        "import sys, xarray\n"
        "for path in sys.argv[1:]:\n"
        "    psi = xarray.open_dataset(path, engine='h5netcdf').psi\n"
        "    print(*psi.dims, float(psi.x[0]))",
        *(folder / f"{name}.h5" for name in NAMES),
    )
    expected = ["x y z -5.5", "component x y -6.0", "x y -6.0", "x -8.0"]
    assert done.stdout.splitlines() == expected, done.stderr


@pytest.mark.parametrize("name", ["pair", "vortex", "moving"])
def test_a_plot_is_written(folder, name):
    assert command("plot", folder / f"{name}.h5", "-o", folder / f"{name}.png") == 0
    assert imread(folder / f"{name}.png").std() > 0.1


def test_a_plot_never_replaces_the_picture_that_gave_the_trap(folder, monkeypatch):
    monkeypatch.chdir(folder)
    before = (folder / "pattern.png").read_bytes()
    assert command("plot", "pattern.h5", "--only", "images") == 0
    with pytest.raises(InputError, match="would replace the input"):
        command("plot", "pattern.h5", "-o", "pattern.png")
    assert (folder / "pattern.png").read_bytes() == before
    assert imread(folder / "pattern.plot.png").std() > 0.1


def test_under_mpiexec_and_with_no_display(folder, cli, tmp_path):
    done = cli("plot", folder / "line.h5", ranks=2, env={"DISPLAY": "", "MPLBACKEND": "TkAgg"})
    assert (done.returncode, done.stderr.count("line.png")) == (0, 1), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["line.png"]


def test_column_densities_hold_all_atoms_where_they_are(folder):
    with open_result(folder / "solid.h5") as result:
        axes = drawn(list(plot.image_panels(View(result))))
    centre = {"x": 1, "y": -0.5, "z": 0}
    assert [ax.get_xlabel()[0] + ax.get_ylabel()[0] for ax in axes] == ["xy", "xz", "yz"]
    for ax in axes:
        values, (left, right, bottom, top) = ax.images[0].get_array(), ax.images[0].get_extent()
        assert values.mean() * (right - left) * (top - bottom) == pytest.approx(100)
        x = left + (np.arange(values.shape[1]) + 0.5) * (right - left) / values.shape[1]
        mean = values.sum(axis=0) @ x / values.sum()
        assert mean == pytest.approx(centre[ax.get_xlabel()[0]], abs=0.01)


def test_the_field_is_drawn_between_the_points(folder):
    """The grid has two points to a width of this Gaussian."""
    with open_result(folder / "aside.h5") as result:
        along_x, _, image = plot.result_figure(result, ["cuts", "images"], "5.2,-4.25").axes[::2]
    x, density = along_x.lines[0].get_data()
    assert len(x) >= 400
    np.testing.assert_allclose(density, np.exp(-((x - 5) ** 2) - 0.25**2) / np.pi, atol=3e-4)
    values = image.images[0].get_array()
    assert abs(np.diff(values)).max() < 0.05 * values.max()


def test_stored_potentials_and_column_densities_are_interpolated(folder):
    with open_result(folder / "line.h5") as result:
        view = SmoothView(result)
        inside = view.axes[0] < 7.75
        np.testing.assert_allclose(
            view.cuts()[0].potential[0, inside], view.axes[0][inside] ** 2 / 2, atol=1e-10
        )
    with open_result(folder / "solid.h5") as result:
        view = SmoothView(result)
        column = view.column_densities()[1][0]
    assert column.sum() * view.mesh.spacing[0] * view.mesh.spacing[2] == pytest.approx(100, 1e-4)


@pytest.mark.parametrize(
    ("boundary", "field"),
    [
        ("wall", lambda x: np.sin(1.5 * np.pi * (x + 1))),
        ("periodic", lambda x: np.exp(2j * np.pi * x)),
        ("natural", lambda x: np.cos(1.5 * np.pi * (x + 17 / 16))),
    ],
)
def test_interpolation_knows_each_boundary(boundary, field):
    mesh = Mesh((16,), (1.0,), (0.0,), (boundary,))
    np.testing.assert_allclose(
        on_finer(field(mesh.axes[0]), mesh), field(finer(mesh).axes[0]), atol=1e-5
    )


def test_vortices_are_marked_on_density_and_phase_in_micrometres(folder):
    with open_result(folder / "vortex.h5") as result:
        density, phase = drawn(list(plot.image_panels(View(result))))
        positions = np.array(result.summary["vortex_positions"])
    assert (phase.get_title(), phase.get_xlabel()) == ("Phase", "x (µm)") and len(positions)
    for ax in (density, phase):
        np.testing.assert_allclose(ax.collections[0].get_offsets(), 1.7051 * positions, atol=1e-3)


def test_the_thomas_fermi_profile_is_the_closed_form(folder):
    with open_result(folder / "line.h5") as result:
        view = View(result)
        ((profile,),) = thomas_fermi(view, view.cuts())
    mu = (3 * 50 / (4 * 2**0.5)) ** (2 / 3)
    np.testing.assert_allclose(profile, np.maximum(mu - view.axes[0] ** 2 / 2, 0), atol=0.01)


def test_cuts_read_only_the_lines_around_them(folder, monkeypatch):
    sizes, read = [], Result.read

    def counted(*args):
        sizes.append((values := read(*args)).size)
        return values

    monkeypatch.setattr(Result, "read", counted)
    command("plot", folder / "solid.h5", "--only", "cuts", "-o", folder / "cuts.svg")
    assert sizes == [24 * 12, 20 * 12, 15]  # z = 0 lies between the points


def test_cuts_find_a_cloud_away_from_the_axes(folder):
    with open_result(folder / "aside.h5") as result:
        titles = [
            [ax.get_title() for ax in drawn(plot.cut_panels(View(result), through))]
            for through in (None, "1,2")
        ]
    assert titles[0] == ["Cut along x at y = -4", "Cut along y at x = 5"]
    assert titles[1] == ["Cut along x at y = 2", "Cut along y at x = 1"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("export line.h5 -o a.xls", "-o: expected a name that ends in .vti"),
        ("export line.h5 -o nowhere/a.npy", "folder nowhere does not exist"),
        ("export absent.h5 -o a.npy", "Cannot read absent.h5"),
        ("export pair.h5 -o a.csv --through 0,99", "--through: .*y from -5 to 5"),
        ("plot pair.h5 -o a.png --through nan,0", "--through"),
        ("plot line.h5 -o a.h5", "-o: expected"),
        ("plot line.h5 -o a.png --only images", "no images"),
    ],
)
def test_bad_requests_write_nothing(folder, monkeypatch, words, message):
    monkeypatch.chdir(folder)
    before = set(folder.iterdir())
    with pytest.raises(InputError, match=message):
        command(*words.split())
    assert set(folder.iterdir()) == before
