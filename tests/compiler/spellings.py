"""Random problems of each family, each in a spelling that is drawn at random or asked for by name."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from scipy import sparse

import etpmodel as em


@dataclass
class Case:
    """`form` is where the problem should go. `moved` is a variable that an extra constraint can bind."""

    problem: cp.Problem
    form: str
    backend: str | None
    moved: cp.Variable
    loose_duals: list = field(default_factory=list)


class Speller:
    def __init__(self, seed, **forced):
        self.rng = np.random.default_rng(seed)
        self.forced = forced
        self.seen = {}
        self.constraints = []
        self.loose_duals = []

    def pick(self, topic, **ways):
        """Carry out one of the named ways."""
        names = list(ways)
        name = names[self.rng.integers(len(names))]
        name = self.forced[topic] if self.forced.get(topic) in names else name
        self.seen[topic] = name, names
        return ways[name]()

    def choose(self, topic, *names):
        return self.pick(topic, **{name: lambda name=name: name for name in names})

    def add(self, *constraints, unique=True):
        self.constraints += constraints
        self.loose_duals += [] if unique else constraints

    def constant(self, value, may_be_sparse=True):
        value = np.asarray(value, dtype=float)
        return self.pick(
            "constant",
            array=lambda: value,
            parameter=lambda: cp.Parameter(value.shape, value=value),
            sparse=lambda: cp.Constant(
                sparse.csr_array(value) if value.ndim == 2 and may_be_sparse else value
            ),
        )

    def psd(self, matrix, below=0, unique=True):
        """matrix - below is PSD."""
        constraint = self.pick(
            "inequality",
            right=lambda: matrix - below >> 0,
            left=lambda: below - matrix << 0,
            sides=lambda: matrix >> below,
            scaled=lambda: 3 * (matrix - below) >> 0,
            halves=lambda: ((matrix - below) + (matrix - below).T) / 2 >> 0,
        )
        self.add(constraint, unique=unique)

    def nonnegative(self, size):
        """A variable with a sign, and the same as a vector."""
        shape = self.pick("shape", flat=lambda: (size,), column=lambda: (size, 1))
        sign = self.choose("sign", "attribute", "vector", "loop", "bounds", "nonneg_cone", "matrix")
        keywords = {"attribute": {"nonneg": True}, "bounds": {"bounds": [0, None]}}.get(sign, {})
        variable = cp.Variable(shape, **keywords)
        vector = variable if len(shape) == 1 else variable[:, 0]
        if sign == "loop":
            self.add(*(vector[i] >= 0 for i in range(size)))
        elif sign == "matrix":
            self.add(cp.diag(vector) >> 0, unique=False)
        elif not keywords:
            self.add(variable >= 0 if sign == "vector" else cp.NonNeg(2 * variable))
        return variable, vector

    def psd_variable(self, n):
        if self.choose("declared", "psd", "symmetric") == "psd":
            return cp.Variable((n, n), PSD=True)
        X = self.symmetric_variable(n)
        self.psd(X)
        return X

    def symmetric_variable(self, n):
        way = self.choose("symmetry", "attribute", "equal", "difference")
        X = cp.Variable((n, n), symmetric=way == "attribute")
        if way != "attribute":
            self.add(X == X.T if way == "equal" else X.T - X == 0, unique=False)
        return X

    def maximise(self, gain, form, backend, moved):
        gain = self.pick(
            "objective_factor", plain=lambda: gain, scaled=lambda: 2.5 * gain - 1, halved=lambda: gain / 2
        )
        if self.choose("epigraph", "none", "epigraph") == "epigraph":
            t = cp.Variable()
            self.add(t <= gain)
            gain = t
        objective = self.pick(
            "sense", maximize=lambda: cp.Maximize(gain), minimize=lambda: cp.Minimize(-gain)
        )
        order = self.rng.permutation(len(self.constraints))
        problem = cp.Problem(objective, [self.constraints[k] for k in order])
        return Case(problem, form, backend, moved, self.loose_duals)


def design(s):
    m, n = 12, 3
    X = s.rng.standard_normal((m, n))
    variable, w = s.nonnegative(m)
    column = cp.reshape(w, (m, 1), order="F")
    second = 0.3 * s.rng.standard_normal((m, n))
    M = s.pick(
        "information",
        diag=lambda: (F := s.constant(X)).T @ cp.diag(variable) @ F,
        grouped=lambda: X.T @ (cp.diag(w) @ X),
        multiply=lambda: X.T @ cp.multiply(column, X),
        multiply_left=lambda: cp.multiply(X.T, column.T) @ X,
        helper=lambda: em.information_matrix(X, w),
        python_sum=lambda: sum(w[i] * np.outer(X[i], X[i]) for i in range(m)),
        cvxpy_sum=lambda: cp.sum([s.constant(np.outer(X[i], X[i])) * w[i] for i in range(m)]),
        rank_two=lambda: sum(
            w[i] * (np.outer(X[i], X[i]) + np.outer(second[i], second[i])) for i in range(m)
        ),
        rows=lambda: sum(w[i] * X[[i]].T @ X[[i]] for i in range(m)),
        stacked=lambda: cp.reshape(np.einsum("ij,ik->jki", X, X).reshape(n * n, m) @ w, (n, n), order="F"),
        scaled=lambda: (2 * X.T) @ cp.diag(w / 3) @ X,
    )
    M = s.pick("prior", none=lambda: M, prior=lambda: M + s.constant(0.1 * np.eye(n) + 0.05))
    M = s.pick("wrap", none=lambda: M, psd_wrap=lambda: cp.psd_wrap(M), halves=lambda: (M + M.T) / 2)
    if s.choose("named", "no", "variable") == "variable":
        named = cp.Variable((n, n), symmetric=True)
        s.add(s.pick("naming", sides=lambda: named == M, difference=lambda: M - named == 0))
        M = named
    costs = s.rng.uniform(0.5, 2, m)
    s.add(
        s.pick(
            "total",
            one=lambda: cp.sum(variable) == 1,
            several=lambda: cp.sum(w) == s.constant(4),
            at_most=lambda: cp.sum(w) <= 2,
            ones=lambda: np.ones(m) @ w == 1,
            python_sum=lambda: 1 == sum(w[i] for i in range(m)),  # noqa: SIM300
            budget=lambda: costs @ w <= 1.5,
        )
    )
    limits = s.choose("limits", "none", "cap", "largest", "linear", "equality")
    cap = 0.37 if s.seen["total"][0] in ("several", "at_most") else 0.17
    if limits in ("cap", "largest"):
        s.add(w <= cap if limits == "cap" else cp.max(w) <= cap)
    elif limits != "none":
        s.add(cp.sum(w[:5]) <= 0.2 if limits == "linear" else w[0] + 2 * w[1] - w[2] == 0.1)
    return s.maximise(_criterion(s, M, n), "design", "working-set", variable)


def _criterion(s, M, n):
    K = s.rng.standard_normal((n, 2))

    def eigenvalue():
        t = cp.Variable()
        s.psd(M, t * np.eye(n))
        return t

    def padded():
        section = cp.Variable((2, 2), PSD=True)
        s.psd(M, cp.bmat([[section, np.zeros((2, 1))], [np.zeros((1, 3))]]))
        return cp.log_det(section)

    def helper():
        criterion, constraints = em.dk_criterion(M, [2, 0])
        s.add(*constraints)
        return criterion

    def epigraphs():
        u = cp.Variable(n)
        s.add(*(cp.matrix_frac(np.eye(n)[i], M) <= u[i] for i in range(n)))
        return -cp.sum(u)

    def bordered():
        u = cp.Variable(n)
        for i, unit in enumerate(np.eye(n)):
            s.add(cp.bmat([[M, unit[:, None]], [unit[None], cp.reshape(u[i], (1, 1), order="F")]]) >> 0)
        return -np.arange(1, n + 1) @ u

    def schur():
        U = cp.Variable((2, 2), symmetric=True)
        s.psd(cp.bmat([[2 * U + 1, K.T], [K, M]]))
        return -cp.trace(np.array([[2, 1], [1, 3]]) @ U)

    def psd_corner():
        U = cp.Variable((2, 2), PSD=True)
        s.psd(cp.bmat([[M, K], [K.T, U]]))
        return -cp.trace(U)

    def floored():
        s.psd(M, 1e-6 * np.eye(n))
        return cp.log_det(M)

    return s.pick(
        "criterion",
        bordered=bordered,
        schur=schur,
        psd_corner=psd_corner,
        floored=floored,
        log_det=lambda: cp.log_det(M),
        tr_inv=lambda: -cp.tr_inv(M),
        identity=lambda: -cp.matrix_frac(np.eye(n), M),
        vector=lambda: -cp.matrix_frac(K[:, 0], M),
        vectors=lambda: -cp.matrix_frac(K[:, 0], M) - 2 * cp.matrix_frac(K[:, 1], M),
        epigraphs=epigraphs,
        lambda_min=lambda: cp.lambda_min(M),
        inequality=eigenvalue,
        padded=padded,
        helper=helper,
    )


def ellipsoid(s):
    m, n = 9, 2
    X = s.rng.standard_normal((m, n)) + 1
    X[0] = 3, 0
    A = s.pick(
        "declared", psd=lambda: cp.Variable((n, n), PSD=True), symmetric=lambda: s.symmetric_variable(n)
    )
    b = cp.Variable(s.pick("shape", flat=lambda: n, column=lambda: (n, 1)))
    flat, column = cp.reshape(b, n, order="F"), cp.reshape(b, (n, 1), order="F")
    images = A @ s.constant(X.T) - column @ np.ones((1, m))
    s.add(
        *s.pick(
            "inside",
            loop=lambda: [cp.norm(A @ s.constant(x) + flat) <= 1 for x in X],
            minus=lambda: [cp.norm(A @ x - flat, 2) <= 2 for x in X],
            rows=lambda: [cp.norm(x @ A + flat) - 1 <= 0 for x in X],
            sum_squares=lambda: [cp.sum_squares(A @ x + flat) <= 4 for x in X],
            squared=lambda: [cp.square(cp.norm(A @ x + flat)) <= 1 for x in X],
            axis_0=lambda: [cp.norm(images, axis=0) <= 1],
            axis_1=lambda: [cp.norm(X @ A + np.ones((m, 1)) @ column.T, axis=1) <= 1],
            summed=lambda: [cp.sum(cp.square(images), axis=0) <= 1],
            largest=lambda: [cp.max(cp.norm(images, axis=0)) <= 1],
            infinity_norm=lambda: [cp.norm_inf(cp.norm(images, axis=0)) <= 1],
            pinned_centre=lambda: [b == 0, cp.norm(images, axis=0) <= 1],
            slices=lambda: [cp.norm(images[:, i]) <= 1 for i in range(m)],
            lifted=lambda: [cp.norm(cp.hstack([A, column]) @ np.append(x, 1)) <= 1 for x in X],
            kron=lambda: [cp.norm(A @ X.T + cp.kron(np.ones((1, m)), column), axis=0) <= 1],
            cone=lambda: [cp.SOC(np.ones(m), images)],
            helper=lambda: [em.encloses(A, flat, X)],
            centred=lambda: [cp.norm(A @ x) <= 1 + i / 9 for i, x in enumerate(X)],
            quad_form=lambda: [cp.quad_form(x, A) <= 3 for x in X],
            products=lambda: [cp.diag(X @ A @ X.T) <= 1],
            multiply=lambda: [cp.sum(cp.multiply(X @ A, X), axis=1) <= n],
        )
    )
    if s.choose("floor", "none", "floor") == "floor":
        s.psd(A, 1e-8 * np.eye(n))
    return s.maximise(cp.log_det(A), "design", "working-set", A)


def cylinder(s):
    m, k = 14, 2
    Y, Z = s.rng.standard_normal((m, k)), s.rng.standard_normal((m, 2)) + 1
    A, B, b = s.symmetric_variable(k), cp.Variable((k, 2)), cp.Variable(k)
    s.add(
        *s.pick(
            "inside",
            loop=lambda: [cp.norm(A @ y + B @ z + b) <= 1 for y, z in zip(Y, Z, strict=True)],
            centred=lambda: [cp.sum_squares(A @ y - z @ B) <= 2 for y, z in zip(Y, Z, strict=True)],
            helper=lambda: [em.encloses(cp.hstack([B, A]), b, np.hstack([Z, Y]))],
            radii=lambda: [cp.norm(A @ y + b) <= 1 + i / m for i, y in enumerate(Y)],
            ellipsoid=lambda: [cp.norm(A @ y - b) <= 3 for y in Y],
        )
    )
    size = s.pick("size", volume=lambda: cp.log_det(A), trace=lambda: cp.trace(A))
    return s.maximise(size, "design", "working-set", A)


def ball(s):
    m, n = 9, 3
    X = s.rng.standard_normal((m, n))
    center, r = cp.Variable(n), cp.Variable(nonneg=s.choose("sign", "free", "attribute") == "attribute")
    offsets = X - np.ones((m, 1)) @ cp.reshape(center, (1, n), order="F")
    if s.choose("radius", "variable", "maximum") == "maximum":
        farthest = s.pick(
            "farthest",
            axis=lambda: cp.max(cp.norm(offsets, axis=1)),
            stacked=lambda: cp.max(cp.hstack([cp.sum_squares(x - center) for x in X])),
            arguments=lambda: cp.maximum(*(cp.norm(x - center) for x in X)),
            mirror=lambda: -cp.min(-cp.norm(offsets, axis=1)),
        )
        return s.maximise(-farthest, "ball", None, center)
    s.add(
        *s.pick(
            "inside",
            largest=lambda: [cp.max(cp.norm(offsets, axis=1)) <= r],
            loop=lambda: [cp.norm(center - s.constant(x)) <= r for x in X],
            scaled=lambda: [cp.norm(2 * x - 2 * center) <= 3 * r for x in X],
            squares=lambda: [cp.sum_squares(x - center) <= r for x in X],
            axis_1=lambda: [cp.norm(offsets, axis=1) <= r],
            axis_0=lambda: [cp.norm(offsets.T, axis=0) <= r],
            cones=lambda: [cp.SOC(r, x - center) for x in X],
        )
    )
    return s.maximise(-r, "ball", None, center)


def testing(s):
    n = 5
    root = s.rng.standard_normal((n, 2 * n))
    S = root @ root.T / n
    if s.choose("variable", "diagonal", "off_diagonal") == "off_diagonal":
        T, beside = s.psd_variable(n), 1 - np.eye(n)
        s.add(
            *s.pick(
                "fixed",
                loop=lambda: [T[i, j] == S[i, j] for i in range(n) for j in range(i)],
                upper_tri=lambda: [cp.upper_tri(T) == cp.upper_tri(S)],
            )
        )
        s.pick("mask", no=lambda: None, mask=lambda: s.add(cp.multiply(beside, T - S) == 0))
        s.loose_duals += s.constraints if s.seen["mask"][0] == "mask" else []
        s.pick("variances", free=lambda: None, bounded=lambda: s.add(cp.diag(T) <= S.diagonal()))
        return s.maximise(-cp.trace(T), "diagonal", "hadamard", T)
    variable, d = s.nonnegative(n)

    def named():
        Z = cp.Variable((n, n), PSD=True)
        s.add(Z == S - cp.diag(d))  # noqa: SIM300

    def split():
        s.add(cp.Variable((n, n), PSD=True) + cp.diag(d) == S)

    def named_diagonal():
        D = cp.Variable((n, n), PSD=True)
        s.add(cp.diag(d) == D, unique=False)
        s.psd(S, D)
        s.loose_duals += s.constraints[:-1]

    def named_eigenvalue():
        Z, floor = cp.Variable((n, n)), cp.Variable()
        s.add(S - cp.diag(d) == Z, floor == 0.01, cp.lambda_min(Z) >= floor)

    s.pick(
        "matrix",
        split=split,
        named_diagonal=named_diagonal,
        named_eigenvalue=named_eigenvalue,
        twice=lambda: s.add(*[cp.diag(d) << S] * 2),
        box=lambda: s.add(cp.diag(d) << S, cp.abs(d - 0.1) <= 0.3),
        plain=lambda: s.psd(s.constant(S), cp.diag(variable)),
        knockoffs=lambda: s.add(cp.diag(d) << 2 * S, d <= 1),
        shifted=lambda: s.psd(S + 0.3 * np.eye(n), cp.diag(d + 0.1)),
        wrapped=lambda: s.psd(cp.psd_wrap(S), cp.diag(d)),
        units=lambda: s.psd(S, sum(d[i] * np.diag(np.eye(n)[i]) for i in range(n))),
        scaled=lambda: s.psd(S, cp.diag(cp.multiply(S.diagonal(), d))),
        named=named,
        eigenvalue=lambda: s.add(cp.lambda_min(S - cp.diag(d)) >= 0.01),
        mirror=lambda: s.add(cp.lambda_max(cp.diag(d) - S) <= 0),
    )
    weights = s.rng.uniform(0.5, 2, n)
    gain = s.pick(
        "gain",
        sum=lambda: cp.sum(variable),
        weighted=lambda: s.constant(weights) @ d,
        trace=lambda: cp.trace(cp.diag(d)),
        one_norm=lambda: -cp.norm1(0.4 * weights - d),
        capped=lambda: cp.sum(cp.minimum(d, 0.05 * weights)) - 0.1 * weights @ d,
        shortfall=lambda: -weights @ cp.pos(0.1 - d) - 0.01 * cp.sum(d),
        distances=lambda: -weights @ cp.abs(2 * d - 0.7),
    )
    return s.maximise(gain, "diagonal", "hadamard", variable)


def eigenvalue(s):
    n = 5
    C = s.rng.standard_normal((n, n))
    C = s.constant(C + C.T)
    v = cp.Variable(s.pick("shape", flat=lambda: n, column=lambda: (n, 1)))
    s.add(s.pick("sum", zero=lambda: cp.sum(v) == 0, other=lambda: cp.sum(v) / n == 2))

    def inequality():
        t = cp.Variable()
        s.psd(C - cp.diag(v), t * np.eye(n))
        return t

    gain = s.pick(
        "eigenvalue",
        least=lambda: cp.lambda_min(C - cp.diag(v)),
        mirror=lambda: -cp.lambda_max(C + cp.diag(v)),
        inequality=inequality,
    )
    return s.maximise(gain, "diagonal", "hadamard", v)


def cut(s):
    n = 6
    W = np.triu(s.rng.uniform(0, 1, (n, n)), 1)
    W = W + W.T
    X = s.psd_variable(n)
    s.add(
        *s.pick(
            "diagonal",
            vector=lambda: [cp.diag(X) == 1],
            loop=lambda: [X[i, i] == 1 for i in range(n)],
            at_most=lambda: [cp.diag(X) <= 1],
        )
    )
    gain = s.pick(
        "cut",
        trace=lambda: cp.trace(s.constant(np.diag(W.sum(axis=0)) - W) @ X) / 4,
        multiply=lambda: cp.sum(cp.multiply(s.constant(W), 1 - X)) / 4,
        edges=lambda: sum(W[i, j] * (1 - X[i, j]) / 2 for i in range(n) for j in range(i)),
    )
    return s.maximise(gain, "diagonal", "hadamard", X)


def correlation(s):
    n = 5
    G = s.rng.uniform(-1, 1, (n, n))
    G = np.triu(G, 1) + np.triu(G, 1).T + np.eye(n)
    G[0, 1:3] = G[1:3, 0] = 0.95
    G[1, 2] = G[2, 1] = -0.9
    H = s.rng.uniform(0.5, 2, (n, n))
    H, W = H + H.T, np.diag(H[0])
    if s.choose("floor", "none", "floor") == "floor":
        X = s.symmetric_variable(n)
        s.pick(
            "above", matrix=lambda: s.psd(X, 0.05 * np.eye(n)), least=lambda: s.add(cp.lambda_min(X) >= 0.05)
        )
    else:
        X = s.psd_variable(n)
    s.add(cp.diag(X) == 1)
    s.pick(
        "entries",
        free=lambda: None,
        fixed=lambda: s.add(X[0, 3] == 0.2),
        bounded=lambda: s.add(X[0, 1:] <= 0.4, X[1, 2] >= -0.3),
        near=lambda: s.add(cp.abs(X[0, 1:] - 0.1) <= 0.4),
        general=lambda: s.add(X[0, 1] + X[0, 2] <= 0.5),
    )
    if (naming := s.choose("error", "difference", "sum", "term")) == "difference":
        error = X - s.constant(G)
    else:
        error = cp.Variable((n, n))
        s.add(G + error == X if naming == "sum" else X - error - G == 0)
    error = s.pick(
        "weights", none=lambda: error, multiply=lambda: cp.multiply(H, error), products=lambda: W @ error @ W
    )
    loss = s.pick(
        "loss",
        sum_squares=lambda: cp.sum_squares(error),
        frobenius=lambda: cp.norm(error, "fro"),
        squared=lambda: cp.norm(error, "fro") ** 2,
        summed=lambda: cp.sum(cp.square(error)),
        linear_term=lambda: cp.sum_squares(error) / 2 + cp.trace(0.1 * H @ X),
    )
    return s.maximise(-loss, "conic", None, X)


FAMILIES = (design, ellipsoid, cylinder, ball, testing, eigenvalue, cut, correlation)


def every_spelling():
    """(family, seed, topic, name) for each way of saying each thing, with a seed that reaches it."""
    found = {}
    for family in FAMILIES:
        for seed in range(6):
            family(speller := Speller(seed))
            for topic, (_, names) in speller.seen.items():
                for name in names:
                    found.setdefault((family, topic, name), seed)
    return [(family, seed, topic, name) for (family, topic, name), seed in found.items()]
