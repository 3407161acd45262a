"""What `solve` promises for every model: limits, callbacks, Ctrl-C, results, and threads."""

import ast
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import backends
import etpmodel as em

S = em.generators.factor_covariance(15)
POINTS = em.generators.clusters(400, 4)
PLANTED = em.generators.planted_sdp(6, 5)

MODELS = {
    "etp": lambda: em.ETP(S),
    "max-min eigenvalue": lambda: em.MaxMinEigenvalue(S),
    "max-cut": lambda: em.MaxCut(em.generators.random_graph(20, degree=4)),
    "mvee": lambda: em.MVEE(POINTS),
    "design": lambda: em.OptimalDesign(POINTS, "A"),
    "sdp": lambda: em.SDP(PLANTED.C, PLANTED.A, PLANTED.b),
    "correlation": lambda: em.NearestCorrelation(em.generators.invalid_correlation(12)),
}


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]()


def press_ctrl_c(record):
    signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"max_iter": 0}, "max_iter"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda record: True}, "callback"),
        ({"callback": press_ctrl_c}, "interrupted"),
    ],
)
def test_a_run_cut_short_returns_its_best_point_and_says_why(model, keywords, reason):
    result, best = model.solve(**keywords), model.solve()
    assert (result.status, result.stop_reason) == ("user_limit", reason)
    assert result.gap > result.tol
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not isinstance(model, em.SDP):
        low, high = sorted((result.value, result.bound))
        assert low - 1e-6 * abs(best.value) <= best.value <= high + 1e-6 * abs(best.value)


def test_a_second_ctrl_c_raises():
    with pytest.raises(KeyboardInterrupt):
        em.ETP(S).solve(callback=lambda record: [press_ctrl_c(record) for _ in range(2)])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_the_callback_sees_the_history(model):
    seen = []
    result = model.solve(callback=seen.append)
    assert seen == result.history
    assert seen[-1].iteration == result.iterations > 0
    assert seen[-1].value == pytest.approx(result.value, rel=1e-5)


def test_a_result_reads_well_and_can_be_pickled(model):
    result = model.solve()
    assert result.status is em.Status.OPTIMAL and result.gap <= 1e-7
    assert f"{result.value:.10g}" in result.summary() and result.backend in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_labels_stay_text_in_a_notebook():
    pandas = pytest.importorskip("pandas")
    names = ["<b>x</b>", "y"]
    page = em.ETP(pandas.DataFrame(S[:2, :2], names, names)).solve()._repr_html_()
    assert "&lt;b&gt;x" in page and "<b>x" not in page


def test_verbose_prints_each_iteration_and_the_default_is_quiet(capsys):
    em.ETP(S).solve()
    assert capsys.readouterr() == ("", "")
    result = em.ETP(S).solve(verbose=True)
    assert len("".join(capsys.readouterr()).splitlines()) > result.iterations


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"backend": "simplex"}, "choose from hadamard, .*scs"),
        ({"tolerance": 1e-3}, "unknown option 'tolerance'.*tol, max_iter"),
        ({"backend": "dikin", "step": "long"}, "step must be one of"),
        ({"tol": 0}, "tol must be a positive"),
        ({"max_iter": 1.5}, "max_iter must be a whole"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"warm_start": [1.0]}, "15 entries"),
    ],
)
def test_a_wrong_keyword_is_an_error_that_lists_the_valid_ones(keywords, message):
    with pytest.raises(ValueError, match=message):
        em.ETP(S).solve(**keywords)


def test_explain_lists_what_else_could_run():
    explanation = em.explain(em.ETP(S))
    assert (explanation.form, explanation.backend, explanation.sizes) == (
        "diagonal",
        "hadamard",
        {"order": 15},
    )
    assert {"dikin", "primal-dual", "scs"} <= set(explanation.alternatives)
    assert "rvw-primal-dual" in explanation.refusals


def test_a_built_in_backend_cannot_be_replaced():
    with pytest.raises(ValueError, match="built-in"):
        em.register_backend("hadamard", "diagonal", lambda form, options, monitor: None)


def test_solves_from_several_threads_are_right_and_leave_the_thread_settings_alone():
    expected = {name: build().solve().value for name, build in MODELS.items()}
    with threadpool_limits(2):
        before = [library["num_threads"] for library in threadpool_info()]
        with ThreadPoolExecutor(4) as pool:
            values = list(pool.map(lambda name: MODELS[name]().solve().value, [*MODELS] * 3))
        assert [library["num_threads"] for library in threadpool_info()] == before
    assert values == pytest.approx([*expected.values()] * 3, rel=1e-6)


def test_small_problems_load_neither_cvxpy_nor_numba_nor_an_extra():
    code = """
import sys, etpmodel as em
em.ETP(em.datasets.load("harman74")).solve()
em.MVEE(em.datasets.load("starsCYG")).solve()
print(*{"cvxpy", "numba", "matplotlib", "dask", "sklearn"} & sys.modules.keys())
"""
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )


def test_every_public_name_exists():
    assert all(getattr(em, name) is not None for name in em.__all__)
    with pytest.raises(AttributeError):
        em.solve_everything  # noqa: B018


def test_backends_import_neither_etpmodel_nor_cvxpy():
    imported = set()
    for path in Path(backends.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (
                    [node.module]
                    if isinstance(node, ast.ImportFrom)
                    else [alias.name for alias in node.names]
                )
                imported |= {name.partition(".")[0] for name in names if name}
    assert "numpy" in imported and not imported & {"etpmodel", "cvxpy"}


@pytest.mark.parametrize("build", [em.ETP, em.MVEE, em.OptimalDesign, em.MVE, em.NearestCorrelation])
@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([[1, 0], [np.nan, 1]], "NaN.* row 1, column 0"),
        ([[1, np.inf], [0, 1]], "infinite.* row 0, column 1"),
        ([[1, 0], [0, "one"]], "'one'.* row 1, column 1"),
        ([[1, 0], [1]], "ragged: row 1"),
        ([], "empty"),
        (np.eye(2) * 1j, "real numbers"),
    ],
)
def test_bad_data_is_refused_with_its_place(build, data, message):
    with pytest.raises(em.DataError, match=message):
        build(data)


def test_a_vector_with_other_labels_is_not_matched_by_position():
    pd = pytest.importorskip("pandas")
    S = pd.DataFrame(np.diag([1.0, 2.0]), index=["a", "b"], columns=["a", "b"])
    for weights in (pd.Series({"b": 1, "a": 3}), pd.Series([3, 1])):
        assert em.ETP(S, weights=weights).solve().value == pytest.approx(5)
    with pytest.raises(em.DataError, match="no entry labelled 'b'"):
        em.ETP(S, weights=pd.Series({"a": 3, "z": 1}))


def test_cvxpys_solvers_serve_a_ball_and_say_when_they_cannot():
    ball = em.EnclosingBall([[-1, 0], [1, 0], [0, 0.5]])
    assert ball.solve("scs", tol=1e-6).value == pytest.approx(1, rel=1e-6)
    (trial,) = em.compare(ball, backends=["osqp"], repeats=1).trials
    assert trial.status == "error"


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_importing_cvxpy_first_does_not_cost_the_passes_their_threads():
    code = (
        "import {}; from backends import threads; from threadpoolctl import threadpool_limits; "
        "threadpool_limits(2); print(threads.worker_count())"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", code.format(first)]) for first in ("cvxpy", "numpy")
    ]
    assert list(map(int, runs)) == [2, 2]


@pytest.mark.parametrize("model", [em.ETP, em.MaxMinEigenvalue, em.MaxCut, em.NearestCorrelation, em.MVE])
def test_a_dense_problem_that_cannot_fit_is_refused_before_it_is_read(model):
    # Reading it would find the NaN, and raise a plain DataError.
    with pytest.raises(em.TooLargeError, match=r"needs about [\d,.]+ GiB"):
        model(np.broadcast_to(np.nan, (10**6, 10**6)))
