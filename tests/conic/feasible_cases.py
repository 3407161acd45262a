"""Problems with known answers for the two strictly feasible methods, and a way to run them on a bare form."""

from dataclasses import replace

import numpy as np
from scipy import sparse

import etpmodel as em
from backends import table
from backends.conic.form import Cone, ConicForm
from backends.conic.quadratic import Elementwise, Explicit, Function, Products
from backends.run import run_backend
from backends.settings import Settings

CONES = {
    "one block": Cone(psd=(6,)),
    "linear": Cone(linear=12),
    "blocks and linear": Cone(linear=4, psd=(3, 3, 1, 5)),
    "second-order": Cone(linear=2, second_order=(4, 1, 3), psd=(3,)),
    "free": Cone(free=3, linear=3, second_order=(3,), psd=(4,)),
}


def run(form, backend, *, settings=None, **options):
    return run_backend(form, table.find("conic", backend), settings or Settings(), options)


def complementary_pair(cone, rng):
    """x in K and s in K* with x's = 0 and x + s inside the cone."""
    x, s = np.zeros((2, cone.size))
    x[cone.free_slice] = rng.standard_normal(cone.free)
    sizes, primal = rng.uniform(0.5, 2, cone.linear), np.arange(cone.linear) % 2 == 0
    x[cone.linear_slice], s[cone.linear_slice] = sizes * primal, sizes * ~primal
    for part in cone.second_order_slices:
        u = rng.standard_normal(part.stop - part.start - 1)
        x[part], s[part] = np.append(np.linalg.norm(u) or 1.0, u), np.append(np.linalg.norm(u), -u)
    for X, S in zip(cone.matrices(x), cone.matrices(s), strict=True):
        basis = np.linalg.qr(rng.standard_normal(X.shape))[0] * rng.uniform(0.7, 1.4, len(X))
        first, second = np.split(basis, [(len(X) + 1) // 2], axis=1)
        X[...], S[...] = first @ first.T, second @ second.T
    return x, s


def quadratic(kind, cone, rng):
    def symmetric_vectors(count):
        return np.array([cone.symmetrised(rng.standard_normal(cone.size)) for _ in range(count)])

    if kind in ("weights", "some weights"):
        weights = symmetric_vectors(1)[0]
        return Elementwise(weights**2 if kind == "weights" else np.maximum(weights, 0))
    if kind in ("matrix", "low rank"):
        factor = symmetric_vectors(cone.size if kind == "matrix" else 2)
        return Explicit(sparse.csr_array(factor.T @ factor / cone.size))
    order = cone.psd[-1]
    H, K = (root @ root.T / order for root in rng.standard_normal((2, order, order)))
    return Products(((H, K), (K, K))) if kind == "pairs" else Function(lambda X: H @ X + X @ H, order)


def planted(cone, *, m=6, kind=None, seed=0):
    """A form with strictly feasible primal and dual points and a chosen optimum; and its optimal value."""
    rng = np.random.default_rng(seed)
    x, s = complementary_pair(cone, rng)
    A = np.array([cone.symmetrised(rng.standard_normal(cone.size)) for _ in range(m)])
    # The first row bounds x, and a step from x to the centre keeps every row.
    A[0] = cone.identity()
    inward = A[0] * (A[0] @ x) / A[0].sum() - x * (np.arange(cone.size) >= cone.free)
    if inward.any():
        A[1:] -= np.outer(A[1:] @ inward, inward) / (inward @ inward)
    Q = kind and quadratic(kind, cone, rng)
    gradient = np.zeros(cone.size) if Q is None else Q.apply(x)
    c = A.T @ rng.standard_normal(m) + s - gradient
    return ConicForm(cone, c, sparse.csr_array(A), A @ x, Q), c @ x + x @ gradient / 2


def with_dependent_rows(form, *, contradiction=0.0):
    """The form with a repeated row, a zero row and a combination of all rows in front."""
    mix = sparse.csr_array(
        np.vstack([np.eye(form.m)[1], np.zeros(form.m), np.arange(form.m), np.eye(form.m)])
    )
    b = mix @ form.b
    b[0] += contradiction
    return replace(form, A=mix @ form.A, b=b)


def cube(a, diagonal, m=50):
    """The Example Cube of Crouzeix and Merikhi: minimise 2 Σ y subject to Σ y[k] A[k] - diagonal I PSD.

    That is the dual of this SDP, whose value is minus the paper's.
    """
    edges = np.eye(2 * m) - a * np.eye(2 * m, k=1)
    A = [-np.outer(edges[k], edges[k]) - np.outer(edges[k + m], edges[k + m]) for k in range(m)]
    return em.SDP(-diagonal * np.eye(2 * m), A, np.full(m, -2.0))


def without_interior():
    """X[0, 0] = 0 leaves no positive definite X. The optimum is 1."""
    return em.SDP(np.diag([1.0, 1.0, 2.0]), [np.diag([1.0, 0, 0]), np.eye(3)], [0, 1])


def without_dual_interior():
    """S[0, 0] = 0 for every y. The optimum is 1."""
    return em.SDP(np.diag([0.0, 1.0, 2.0]), [np.diag([0.0, 1, 1])], [1])


def infeasible():
    return em.SDP(np.eye(2), [np.eye(2), [[0, 1], [1, 0]]], [1, 2])


def unbounded():
    return em.SDP(np.diag([1.0, -1.0]), [np.diag([1.0, 0.0])], [1])
