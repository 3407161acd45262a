import csv
import io
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from html.parser import HTMLParser

import cvxpy as cp
import numpy as np
import pytest
from matplotlib.figure import Figure

import etpmodel as em
from backends.settings import Settings
from etpmodel.study import Trial
from tests.study import backends

S = np.array([[2.0, 1.0], [1.0, 3.0]])
OPTIMUM = 3.0  # trace(S) - 2|S01|
ONCE = {"repeats": 1, "warm_up": False}


@pytest.fixture
def register():
    names = []

    def enter(*functions):
        for function in functions:
            em.register_backend(function.__name__, "diagonal", function)
            names.append(function.__name__)

    yield enter
    for name in names:
        em.unregister_backend(name)


def test_by_default_every_applicable_backend_runs():
    study = em.compare(em.ETP(S), tol=1e-5, **ONCE)
    assert {"hadamard", "dikin", "primal-dual", "scs"} <= set(study.backends)
    assert [trial.value for trial in study] == pytest.approx([OPTIMUM] * len(study), rel=1e-4)


def test_the_backends_of_balls_and_exact_designs_can_be_named():
    line = [[1, -1], [1, 0], [1, 1]]
    study = em.compare([em.EnclosingBall(line), em.ExactDesign(line, 2)], ["active-set", "exchange"], **ONCE)
    assert [trial.value for trial in study if trial.result] == pytest.approx([1, 0], abs=1e-9)


def test_a_cvxpy_problem_is_compared_and_left_as_it_was():
    d = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(1 - cp.sum(d)), [S - cp.diag(d) >> 0])
    problem.solve(solver="SCS")
    d.value = None
    study = em.compare(problem, ["hadamard", "CLARABEL"], **ONCE)
    assert [trial.value for trial in study] == pytest.approx([1 - OPTIMUM] * 2)
    assert all(trial.solved for trial in study) and d.value is None


def test_an_answer_without_a_certificate_does_not_count_as_solved():
    x = cp.Variable()
    with pytest.warns(em.FallbackWarning):
        study = em.compare(cp.Problem(cp.Minimize(cp.exp(x) - x)), ["scs", "hadamard"], **ONCE)
    assert study["scs"].value == pytest.approx(1) and not study["scs"].solved
    assert study["hadamard"].status == "skipped"


def test_variants_get_their_options_and_names():
    short = em.Variant("hadamard", max_iter=2)
    study = em.compare(em.ETP(S), [short, em.Variant("hadamard", "full")], repeats=2)
    assert (study["hadamard (max_iter=2)"].iterations, len(study["full"].times)) == (2, 2)
    assert em.compare(em.ETP(S), {"mine": short}, **ONCE)["mine"].status == "user_limit"


def test_failures_get_rows_and_the_certificate_is_the_judge(register):
    register(backends.crash, backends.boast, backends.dawdle)
    x = cp.Variable()
    problems = {"etp": em.ETP(S), "not convex": cp.Problem(cp.Maximize(x**2))}
    study = em.compare(problems, ["crash", "boast", "dawdle", "working-set", "hadamard"], time_limit=0.3)
    statuses = [trial.status for trial in study]
    assert statuses == ["error", "optimal_inaccurate", "user_limit", "skipped", "optimal", *["error"] * 5]
    assert len(study["etp", "dawdle"].times) == 1
    assert "[1] RuntimeError: <i>broke</i>" in Page(study._repr_html_()).texts
    assert "RuntimeError: <i>broke</i>" in str(study) and "does not take the diagonal form" in str(study)


def test_ctrl_c_keeps_the_finished_trials(register):
    register(backends.interrupt)
    study = em.compare(em.ETP(S), ["hadamard", "interrupt", "scs"], **ONCE)
    assert [trial.message or trial.status for trial in study] == ["optimal", "interrupted", "interrupted"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"backends": "hadamad"}, "choose from .*hadamard.*clarabel"),
        ({"backends": em.Variant("hadamard", sped=2)}, "unknown option 'sped'"),
        ({"backends": ["scs", "scs"]}, "two variants"),
        ({"repeats": 0}, "repeats"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        em.compare(em.ETP(S), **keywords)


def check_executor(executor):
    problems = [em.ETP(S).to_cvxpy(), em.ETP(2 * S)]
    study = em.compare(problems, ["hadamard", "boast", "crash"], executor=executor, **ONCE)
    assert [trial.status for trial in study] == ["optimal", "optimal_inaccurate", "error"] * 2, study
    assert study["ETP 1", "hadamard"].result.d == pytest.approx([2, 4], rel=1e-3)


def test_threads_and_processes_know_registered_backends(register):
    register(backends.boast, backends.crash, backends.die)
    with ThreadPoolExecutor(2) as threads:
        check_executor(threads)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        check_executor(processes)
        study = em.compare(em.ETP(S), ["hadamard", "die"], executor=processes, **ONCE)
    assert study["hadamard"].solved and "BrokenProcessPool" in study["die"].message


def test_a_dask_cluster(register):
    distributed = pytest.importorskip("distributed")
    register(backends.boast, backends.crash)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, **loopback) as cluster, distributed.Client(cluster) as client:
        check_executor(client.get_executor())


def test_the_profile_of_known_times():
    times = {
        ("p", "a"): 1,
        ("p", "b"): 3,
        ("q", "a"): None,
        ("q", "b"): 2,
        ("r", "a"): None,
        ("r", "b"): None,
    }
    trials = [
        Trial(problem=problem, backend=backend, status="", solved=time is not None, times=(time or 0.1,))
        for (problem, backend), time in times.items()
    ]
    study = em.Comparison(trials, {}, Settings(), 1, False, concurrent=False)
    a, b = study.plot_profile(Figure().add_subplot()).lines
    assert a.get_xydata().tolist() == [[1, 1 / 3], [6, 1 / 3]]
    assert b.get_xydata().tolist() == [[1, 1 / 3], [3, 2 / 3], [6, 2 / 3]]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts, self.sources = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [link for name, link in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


@pytest.fixture(scope="module")
def oddly_named():
    problems = {"<b>x</b>": em.ETP(S), "=1+1": em.ETP(S - 3 * np.eye(2), lower=-9)}
    return em.compare(problems, {r"@$\oops$<u>": "hadamard"}, **ONCE)


def test_names_stay_text_in_the_report_and_the_notebook(oddly_named, tmp_path):
    oddly_named.to_html(tmp_path / "report.html")
    report = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    for page in (report, Page(oddly_named._repr_html_())):
        assert {"<b>x</b>", "=1+1", r"@$\oops$<u>"} <= set(page.texts) and not page.tags & {
            "b",
            "u",
            "script",
        }
    assert [source[:11] for source in report.sources] == ["data:image/"] * 3
    assert np.__version__ in report.texts


def test_names_stay_text_in_the_csv_and_numbers_stay_numbers(oddly_named):
    first, second = csv.DictReader(io.StringIO(oddly_named.to_csv()))
    assert (first["problem"], second["problem"], first["backend"][:2]) == ("<b>x</b>", "'=1+1", "'@")
    assert float(second["value"]) == pytest.approx(OPTIMUM - 6)
    assert list(oddly_named.to_dataframe()["problem"]) == ["<b>x</b>", "=1+1"]


def test_the_report_does_without_matplotlib(oddly_named, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "pip install matplotlib" in oddly_named.to_html()
