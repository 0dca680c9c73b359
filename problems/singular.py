"""Problems with exact solutions that a uniform mesh resolves poorly: corners, a layer and a spot."""

import numpy as np
import skfem
from scipy.special import erfc

import fempar as fp
from problems.case import Case


def l_shape(degree: int = 1) -> Case:
    """The steady state r^(2/3) sin(2θ/3) around a re-entrant corner."""

    def exact(x: np.ndarray, t: float = 0.0) -> np.ndarray:
        angle = (np.arctan2(x[1], x[0]) - np.pi / 4) % (2 * np.pi) - np.pi / 4
        return np.hypot(*x) ** (2 / 3) * np.sin(2 * angle / 3)

    mesh = skfem.MeshTri.init_lshaped().refined()
    problem = fp.Problem(mesh, boundary={_everywhere: fp.Dirichlet(lambda x: exact(x))}, degree=degree)
    return Case("L-shaped corner", problem, None, exact=exact)


def checkerboard(degree: int = 1, ratio: float = 10.0) -> Case:
    """Kellogg's four squares, whose conductivities alternate. At a ratio of 10, u is like r^0.39."""
    power = 4 / np.pi * np.arctan(ratio**-0.5)

    def exact(x: np.ndarray, t: float = 0.0) -> np.ndarray:
        quarter, angle = np.divmod(np.arctan2(x[1], x[0]), np.pi / 2)
        phase = power * (angle - np.pi / 4)
        shape = np.where(quarter % 2, -np.sqrt(ratio) * np.sin(phase), np.cos(phase))
        return np.hypot(*x) ** power * shape * np.where(quarter % 4 < 2, 1, -1)

    points = np.linspace(-1, 1, 5)
    mesh = skfem.MeshTri.init_tensor(points, points).with_subdomains({"good": lambda x: x[0] * x[1] > 0})
    problem = fp.Problem(
        mesh,
        conductivity={"good": ratio, ...: 1.0},
        boundary={_everywhere: fp.Dirichlet(lambda x: exact(x))},
        degree=degree,
    )
    return Case("Checkerboard", problem, None, exact=exact)


def shock(degree: int = 1) -> Case:
    """A square with two sides heated suddenly. At the first output the layer is a twelfth of a cell."""

    def exact(x: np.ndarray, t: float) -> np.ndarray:
        return 1 - np.prod(1 - erfc(x / (2 * np.sqrt(t))), axis=0)

    hot = fp.Dirichlet(1)
    problem = fp.Problem(fp.rectangle(1, 1, 4), boundary={"left": hot, "bottom": hot}, degree=degree)
    return Case("Shock", problem, 0.01, exact=exact)


def moving_spot(degree: int = 1) -> Case:
    """A Gaussian spot, a fifth of a cell wide, which its source carries across a square."""
    width, velocity = 0.05, np.array([[0.4], [0.2]])

    def offset(x: np.ndarray, t: float) -> np.ndarray:
        return (x - [[0.3], [0.4]] - velocity * t) / width

    def exact(x: np.ndarray, t: float) -> np.ndarray:
        return np.exp(-(offset(x.reshape(2, -1), t) ** 2).sum(axis=0)).reshape(x.shape[1:])

    def source(x: np.ndarray, t: float) -> np.ndarray:
        r = offset(x, t)
        squares = (r**2).sum(axis=0)
        return (2 * (r * velocity).sum(axis=0) / width + 0.04 * (1 - squares) / width**2) * np.exp(-squares)

    problem = fp.Problem(
        fp.rectangle(1, 1, 4), conductivity=0.01, source=source, initial=lambda x: exact(x, 0), degree=degree
    )
    return Case("Moving spot", problem, 1.0, exact=exact)


def _everywhere(x: np.ndarray) -> np.ndarray:
    return np.ones(x.shape[1], dtype=bool)
