"""A large PSD block that carries a quadratic term, without ever forming that term as a matrix.

In the Nesterov-Todd direction the block's Hessian is W⁻¹ ⊗ W⁻¹. Q is modelled as U ⊗ U, which is exact for
uniform weights and for Q(X) = HXH. One congruence P diagonalises both, so

    (W⁻¹ ⊗ W⁻¹ + U ⊗ U)⁻¹ R = P (P'RP / (1 + dd')) P'.

Where the model is not exact it preconditions conjugate gradients, as in Toh, "An inexact primal-dual path
following algorithm for convex quadratic SDP" (2008).
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.linalg import blas

from backends import memory
from backends.arrays import Array
from backends.conic.primal_dual.kernels import dot, fastest, norm, product
from backends.conic.primal_dual.tiles import Entries, Tile
from backends.conic.quadratic import psd_root
from backends.linalg import cholesky, step_to_boundary, symmetric_part

Operator: TypeAlias = Callable[[Array], Array]
"""Q on one block, from flat vector to flat vector."""

_PROBES = 12


class QuadraticBlock:
    def __init__(self, part: slice, order: int, entries: Entries, operator: Operator) -> None:
        self.slice, self.operator, self._shape = part, operator, (order, order)
        self._rows = np.unique(entries.constraint)
        memory.require(2.0 * len(self._rows) * order**2, "the Schur matrix of the quadratic block")
        own = entries.of(self._rows)
        self._constraints = []
        for start, stop in zip(
            *(np.searchsorted(own.constraint, range(len(self._rows)), side) for side in ("left", "right")),
            strict=True,
        ):
            used, place = np.unique(own.row[start:stop], return_inverse=True)
            rows = sparse.csr_array(
                (own.value[start:stop], (place, own.column[start:stop])), (len(used), order)
            )
            self._constraints.append((used, fastest(rows)))
        self._U, self.is_exact = _kronecker_model(operator, order)

    def model(self, v: Array) -> Array:
        return _congruence(self._U, v.reshape(self._shape)).ravel()

    def factor(self, v: Array) -> Array | None:
        return cholesky(v.reshape(self._shape))

    def longest_step(self, factor: Array, direction: Array) -> float:
        return step_to_boundary(factor, direction.reshape(self._shape))

    def update(self, x: Array, s: Array, x_factor: Array, s_factor: Array) -> None:
        # G'SG = G⁻¹XG⁻ᵀ = Diag(scaled), and W = GG'.
        left, self._scaled, right = scipy.linalg.svd(product(s_factor.T, x_factor), check_finite=False)
        self._G = product(x_factor, right.T) / np.sqrt(self._scaled)
        self._G_inverse = (product(s_factor, left) / np.sqrt(self._scaled)).T
        d, self._V = scipy.linalg.eigh(_congruence(self._G.T, self._U), driver="evd", check_finite=False)
        d = np.maximum(d, 0.0)
        self._P, self._shrink = product(self._G, self._V), 1.0 / (1.0 + np.outer(d, d))
        self._second_order: Array | float = 0.0

    def tiles(self) -> Iterator[Tile]:
        if not self._constraints:
            return
        upper = np.flatnonzero(np.tri(len(self._P), dtype=bool))
        weights = np.sqrt(self._shrink * (2.0 - np.eye(len(self._P)))).take(upper)
        root = np.empty((len(self._rows), len(upper)))
        for row, (used, matrix) in zip(root, self._constraints, strict=True):
            np.multiply(product(self._P[used].T, product(matrix, self._P)).take(upper), weights, out=row)
        yield Tile(self._rows, self._rows, blas.dsyrk(1.0, root.T, trans=1).T)

    def predict(self, dx: Array, ds: Array) -> None:
        dX, dS = (
            _congruence(self._G_inverse, dx.reshape(self._shape)),
            _congruence(self._G.T, ds.reshape(self._shape)),
        )
        self._second_order = symmetric_part(product(dX, dS))

    def move(self, ds: Array | None, target: float | None, out: Array, *, rough: bool = False) -> None:
        """As for a linear block, but `ds` still lacks its term in Q, which is the model of the result."""
        inner = np.zeros(self._shape) if ds is None else -_congruence(self._P.T, ds.reshape(self._shape))
        if target is not None:
            wanted = np.diag(target - self._scaled**2) - self._second_order
            inner += _congruence(self._V.T, 2.0 * wanted / np.add.outer(self._scaled, self._scaled))
        out[:] = _congruence(self._P, inner * self._shrink).ravel()


def _congruence(P: Array, matrix: Array) -> Array:
    return symmetric_part(product(product(P, matrix), P.T))


def _kronecker_model(operator: Operator, order: int) -> tuple[Array, bool]:
    """U, and whether Q(X) = UXU. If so, Q(I) is U²; and on average Q(R)² is nearly U² for a random R."""
    rng, shape = np.random.default_rng(0), (order, order)
    U = psd_root(operator(np.eye(order).ravel()).reshape(shape))
    squares = np.zeros(shape)
    for number in range(_PROBES):
        probe = symmetric_part(rng.standard_normal(shape))
        image = operator(probe.ravel())
        if number == 0 and norm(image - _congruence(U, probe).ravel()) <= 1e-13 * norm(image):
            return U, True
        squares += product(image.reshape(shape), image.reshape(shape))
    U = psd_root(squares)
    return U * np.sqrt(
        max(dot(probe.ravel(), image), 0.0) / dot(probe.ravel(), _congruence(U, probe).ravel())
    ), False
