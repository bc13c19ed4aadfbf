"""The discrete problem written out with sparse matrices, from the manual's definitions alone."""

from functools import cache, reduce

import numpy as np
from scipy import sparse

BOUNDARIES = ("wall", "periodic", "natural")
ORDERS = (2, 4, 6, 8, 10, 12)


@cache
def central_weights(order, derivative):
    """Of the polynomial through the points -order/2 ... order/2, at 0."""
    nodes = np.arange(-order // 2, order // 2 + 1)
    weights = []
    for node in nodes:
        others = nodes[nodes != node]
        basis = np.polynomial.Polynomial.fromroots(others) / np.prod(node - others, dtype=float)
        weights.append(basis.deriv(derivative)(0))
    return dict(zip(nodes, weights, strict=True))


def continued(points, boundary):
    """One period of u on the whole line, as a matrix on the unknowns, which come first."""
    if boundary == "wall":
        unit, wall = np.eye(points - 1), np.zeros((1, points - 1))
        return np.vstack([unit, wall, -unit[::-1], wall])
    unit = np.eye(points)
    return unit if boundary == "periodic" else np.vstack([unit, unit[::-1]])


def difference(points, boundary, order, derivative):
    period = continued(points, boundary)
    rows = np.arange(period.shape[1])
    weights = central_weights(order, derivative)
    if derivative == 1 and boundary != "periodic":  # mirror images would not be Hermitian
        return sum(weight * np.eye(rows.size, k=node) for node, weight in weights.items())
    return sum(weight * period[(rows + node) % len(period)] for node, weight in weights.items())


def tensor(factors):
    return reduce(sparse.kron, map(sparse.csr_matrix, factors)).tocsr()


class Reference:
    """Of a case whose potentials are Python functions. Fields are [field, x, y, z]."""

    def __init__(self, case):
        grid, gas, trap = case["grid"], case["gas"], case["trap"]
        self.points = grid["points"]
        dimension = len(self.points)
        half = np.broadcast_to(grid["half_width"], dimension)
        center = np.broadcast_to(grid.get("center", 0.0), dimension)
        self.paper = grid.get("scheme") == "paper"
        default = "natural" if self.paper else "wall"
        self.boundary = np.broadcast_to(grid.get("boundary", default), dimension)
        self.order, self.spacing = grid.get("order"), 2 * half / self.points
        self.axes = [
            (c - w + h * np.arange(n))[int(b == "wall") :]
            for c, w, h, n, b in zip(
                center, half, self.spacing, self.points, self.boundary, strict=True
            )
        ]
        self.coordinates = np.meshgrid(*self.axes, indexing="ij")
        self.cell = self.spacing.prod()
        self.particles = np.atleast_1d(gas["particles"])
        count = len(self.particles)
        self.g, self.mass = np.atleast_2d(gas["g"]), np.broadcast_to(gas.get("mass", 1.0), count)
        self.lhy, self.quintic = gas.get("lhy", 0.0), gas.get("quintic", 0.0)
        self.rotation = trap.get("rotation")
        functions = np.broadcast_to(np.array(trap["potential"], object), count)
        potential = np.array([f(*self.coordinates).ravel() for f in functions])
        self.potential = potential - potential.min(axis=1, keepdims=True)
        self.laplacian = self.minus_laplacian(self.order)

    def derivative(self, a, order, derivative):
        factors = [np.eye(x.size) for x in self.axes]
        factors[a] = difference(self.points[a], self.boundary[a], order, derivative)
        return tensor(factors) / self.spacing[a] ** derivative

    def minus_laplacian(self, order):
        """W*W. Without an order, of the paper's W."""
        if order:
            return -sum(self.derivative(a, order, 2) for a in range(len(self.axes)))
        ends = [(np.eye(n)[:-1], np.eye(n)[1:]) for n in self.points]
        slopes = [
            tensor(
                (right - left) / h if b == a else (right + left) / 2
                for b, (left, right) in enumerate(ends)
            )
            for a, h in enumerate(self.spacing)
        ]
        return sum(w.T @ w for w in slopes)

    def components(self, fields):
        flat = fields.reshape(len(fields), -1)
        return flat if self.rotation is None else flat[::2] + 1j * flat[1::2]

    def fields(self, components):
        if self.rotation is not None:
            components = np.stack([components.real, components.imag], axis=1)
        return components.reshape(-1, *self.coordinates[0].shape)

    def scaled(self, factors, fields):
        """Each component times its own factor."""
        return self.fields(np.reshape(factors, (-1, 1)) * self.components(fields))

    def dots(self, f, g):
        return (self.components(f).conj() * self.components(g)).real.sum(axis=1)

    def normalised(self, u):
        return self.scaled(np.sqrt(self.particles / self.cell / self.dots(u, u)), u)

    def linear(self, psi):
        result = (self.laplacian @ psi.T).T / (2 * self.mass[:, None]) + self.potential * psi
        if self.rotation:
            x, y = (each.ravel() for each in self.coordinates[:2])
            dx, dy = ((self.derivative(a, self.order, 1) @ psi.T).T for a in (0, 1))
            result = result + 1j * self.rotation * (x * dy - y * dx)
        return result

    def hamiltonian(self, u, h):
        """H h, in the mean field of u."""
        rho, psi = abs(self.components(u)) ** 2, self.components(h)
        mean_field = self.g @ rho + self.lhy * rho**1.5 + self.quintic * rho**2
        return self.fields(self.linear(psi) + mean_field * psi)

    def energy(self, u):
        psi = self.components(u)
        rho = abs(psi) ** 2
        local = rho * (self.g @ rho) / 2 + 0.4 * self.lhy * rho**2.5 + self.quintic * rho**3 / 3
        return self.cell * (np.vdot(psi, self.linear(psi)).real + local.sum())


def assert_close(found, expected, tolerance):
    """Relative to the largest entry."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
