"""The normal form of any affine expression has the value, and the gradient, that CVXPY gives it."""

import cvxpy as cp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from backends.linalg import dense
from etpmodel.compiler.evaluation import Evaluator
from etpmodel.compiler.normalise import Normaliser


def grow(rng, e, variables, storage):
    """One more atom on top of an expression, chosen from those that fit its shape."""

    def constant(*shape):
        values = rng.integers(-2, 3, shape).astype(float)
        return cp.Constant(storage(values) if len(shape) == 2 and rng.random() < 0.3 else values)

    other = variables[rng.integers(len(variables))]
    options = [
        lambda: -2 * e / 3 + 1,
        lambda: cp.multiply(constant(*e.shape), e) + e,
        lambda: e / rng.uniform(1, 2, e.shape) - cp.sum(other),
        lambda: cp.sum(e) * constant(2, 3),
        lambda: cp.reshape(e, e.size, order=rng.choice(["C", "F"])),
        lambda: cp.reshape(e, (1, e.size), order="F"),
    ]
    if e.ndim:
        options += [
            lambda: constant(3, e.shape[0]) @ e,
            lambda: e @ constant(e.shape[-1], 2),
            lambda: constant(e.shape[0]) @ e,
            lambda: e @ constant(e.shape[-1]),
            lambda: e[::-1],
            lambda: e[::2],
            lambda: e[-1],
            lambda: e[[0, 0]],
            lambda: cp.hstack([e, 2 * e, np.ones(e.shape)]),
            lambda: cp.vstack([e, -e]),
            lambda: cp.cumsum(e),
        ]
    if e.ndim == 1:
        options += [lambda: cp.diag(e), lambda: cp.diag(e, -1), lambda: cp.outer(e, rng.normal(size=2))] * 2
    if e.ndim == 2:
        options += [
            lambda: e.T,
            lambda: e[:, -1],
            lambda: e[0:1, ::2],
            lambda: e[0, 0],
            lambda: cp.sum(e, axis=int(rng.integers(2)), keepdims=bool(rng.integers(2))),
            lambda: cp.reshape(e, e.shape[::-1], order=rng.choice(["C", "F"])),
            lambda: cp.kron(rng.normal(size=(2, 1)), e),
            lambda: cp.kron(e, rng.normal(size=(1, 2))),
            lambda: cp.multiply(e[:, :1], constant(e.shape[0], 3)),
            lambda: cp.multiply(e[:1, :], constant(3, e.shape[1])),
        ]
    if e.ndim == 2 and e.shape[0] == e.shape[1] > 1:
        options += [
            lambda: cp.diag(e),
            lambda: cp.diag(e, 1),
            lambda: cp.trace(e),
            lambda: cp.vec(cp.upper_tri(e), order="F"),
        ] * 3
    return options[rng.integers(len(options))]()


def random_expression(seed, variables, storage):
    rng = np.random.default_rng(seed)
    expression = variables[rng.integers(len(variables))]
    for _ in range(6):
        expression = grow(rng, expression, variables, storage) if expression.size < 60 else expression
    return expression


@given(seed=st.integers(0, 10**6))
@settings(max_examples=300)
def test_random_affine_expressions(seed):
    rng = np.random.default_rng(seed)
    variables = [cp.Variable(shape) for shape in ((), 3, (3, 2), (2, 2))] + [
        cp.Variable((3, 3), symmetric=True)
    ]
    expression = random_expression(seed, variables, sparse.csr_array)

    normalise = Normaliser()
    affine = normalise(expression)
    matrices = [normalise(variable) for variable in variables]
    x = np.append(1.0, rng.standard_normal(normalise.width - 1))
    for variable, matrix in zip(variables, matrices, strict=True):
        variable.value = matrix.at(x)
    # CVXPY's own `value` fails on some atoms of sparse matrices.
    expected = np.reshape(random_expression(seed, variables, np.array).value, expression.shape)

    assert not normalise.atoms
    np.testing.assert_allclose(affine.at(x), expected, atol=1e-9)
    np.testing.assert_allclose(dense(affine.entries().at(x)).ravel(), expected.ravel(), atol=1e-9)
    np.testing.assert_allclose(
        dense(Evaluator({v.id: v.value for v in variables})(expression)), expected, atol=1e-9
    )
    gradient = rng.standard_normal(expression.shape)
    np.testing.assert_allclose(affine.pull_back(gradient, len(x)) @ x, np.vdot(gradient, expected), atol=1e-8)
