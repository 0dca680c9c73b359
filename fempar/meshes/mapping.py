"""Let scikit-fem's ``FacetBasis`` work on every curved, quadrilateral or hexahedral mesh."""

import numpy as np
from skfem import MappingIsoparametric, Mesh


class _TolerantMapping(MappingIsoparametric):
    """scikit-fem asks Newton's steps to fall below 1e-12, which rounding often forbids."""

    def invF(self, x: np.ndarray, tind: np.ndarray | None = None, **options: float) -> np.ndarray:
        # Convergence is quadratic, so a step of 1e-6 leaves an error near 1e-12.
        return super().invF(x, tind, **{"newton_tol": 1e-6, **options})


def use_tolerant_mapping(mesh: Mesh) -> None:
    """Give the mesh a mapping whose inverse converges."""
    if not mesh.affine:
        mesh._cached_mapping = _TolerantMapping(mesh, mesh.elem(), mesh.bndelem)
