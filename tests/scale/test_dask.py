import os
import pickle
from functools import partial

import numpy as np
import pytest
import scipy.sparse

import etpmodel as em
from tests.scale.problems import MODELS, assert_same_answer

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

POINTS = em.generators.clusters(60_000, 4)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def remote(client, tmp_path):
    """The points in files that only the workers may read."""
    here = os.getpid()

    def load(path):
        assert os.getpid() != here
        return np.load(path)

    parts = []
    for number, part in enumerate(np.array_split(POINTS, 6)):
        np.save(tmp_path / f"{number}.npy", part)
        parts.append(da.from_delayed(dask.delayed(load)(str(tmp_path / f"{number}.npy")), part.shape, float))
    with client.as_current(), dask.config.set(scheduler="distributed"):
        yield da.concatenate(parts)


@pytest.fixture
def locally():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize("name", ["ellipsoid", "ball", "cylinder", "A"])
def test_a_cluster_gives_the_answer_in_memory(name, remote):
    result = MODELS[name](remote).solve()
    assert scipy.sparse.issparse(result.weights) and result.weights.shape == (len(POINTS),)
    assert_same_answer(result, MODELS[name](POINTS).solve())


def test_a_worker_is_lost_during_a_solve(client, remote, tmp_path):
    armed, fired = str(tmp_path / "armed"), str(tmp_path / "fired")

    def crash_once(chunk):
        try:
            os.rename(armed, fired)
        except FileNotFoundError:
            return chunk
        os._exit(1)

    # The worker dies in the middle of a pass, and takes its share of the stored chunks with it.
    stored, before = client.persist(remote), set(client.run(os.getpid).values())
    points = stored.map_blocks(crash_once, meta=np.empty((0, 0)))
    result = em.MVEE(points).solve(callback=lambda record: record.iteration or open(armed, "w").close())
    assert os.path.exists(fired) and before - set(client.run(os.getpid, on_error="ignore").values())
    assert_same_answer(result, em.MVEE(POINTS).solve())
    assert result.ellipsoid.contains(POINTS).all()
    # Closing a cluster while it replaces a worker can hang.
    client.wait_for_workers(2, timeout=60)


@pytest.mark.usefixtures("locally")
@pytest.mark.parametrize("name", ["ellipsoid", "ball", "A"])
def test_the_data_is_read_a_few_times_and_little_comes_back(name):
    reads, received = [], []

    def counting(chunk):
        reads.append(len(chunk))
        return chunk

    def measuring(graph, keys, **options):
        answers = dask.get(graph, keys, **options)
        received.append(len(pickle.dumps(answers)))
        return answers

    points = em.generators.clusters(1_000_000, 4)
    with dask.config.set(scheduler=measuring):
        lazy = da.from_array(points, chunks=(25_000, 4), name=False)
        assert MODELS[name](lazy.map_blocks(counting, meta=np.empty((0, 0)))).solve().status == "optimal"
    assert sum(reads) <= 8 * len(points) and sum(received) < 0.5 * points.nbytes


@pytest.mark.usefixtures("locally")
@pytest.mark.parametrize(
    "model",
    [
        partial(em.MVEE, criterion="trace"),
        partial(em.OptimalDesign, criterion="E"),
        partial(em.OptimalDesign, criterion="I"),
        partial(em.OptimalDesign, criterion="c", c=[1, 2, 3, 4]),
        partial(em.OptimalDesign, upper=0.01, prior=1.0),
    ],
)
def test_uneven_and_empty_chunks_with_other_criteria(model):
    lazy = da.from_array(POINTS, chunks=((1, 0, 39_999, 20_000), (3, 1)))
    assert_same_answer(model(lazy).solve(), model(POINTS).solve())


@pytest.mark.usefixtures("locally")
def test_flat_points_and_membership():
    flat = np.column_stack([POINTS, POINTS[:, 0] - POINTS[:, 1]])
    lazy = da.from_array(flat, chunks=20_000)
    with pytest.raises(em.DataError, match="span 4 of 5"):
        em.MVEE(lazy)
    result = em.MVEE(lazy, allow_flat=True).solve()
    assert_same_answer(result, em.MVEE(flat, allow_flat=True).solve())
    assert result.ellipsoid.contains(lazy).all() and result.plot().lines


@pytest.mark.usefixtures("locally")
def test_bad_data_is_named():
    spoiled = POINTS.copy()
    spoiled[45_678, 2] = np.nan
    lazy = da.from_array(spoiled, chunks=20_000)
    with pytest.raises(em.DataError, match="row 45678, column 2"):
        em.MVEE(lazy)
    with pytest.raises(em.DataError, match="compute_chunk_sizes"):
        em.MVEE(lazy[lazy[:, 0] > 0])
    with pytest.raises(em.DataError, match="row 45678, column 2"):
        em.MVEE(da.ma.masked_invalid(lazy).map_blocks(lambda chunk: np.ma.fix_invalid(chunk, fill_value=0.0)))
    with pytest.raises(em.DataError, match=r"chunk at row \d+ has the shape \(19999, 4\)"):
        em.MVEE(da.from_array(POINTS, chunks=20_000).map_blocks(lambda chunk: chunk[1:], dtype=float))


@pytest.mark.usefixtures("locally")
def test_sparse_chunks():
    lazy = da.from_array(POINTS, chunks=20_000).map_blocks(scipy.sparse.csr_array)
    assert_same_answer(em.MVEE(lazy).solve(), em.MVEE(POINTS).solve())


@pytest.mark.usefixtures("locally")
@pytest.mark.parametrize("model", [em.MVEE, em.EnclosingBall])
def test_rows_are_not_loaded_for_cvxpy_unless_they_fit(model, monkeypatch):
    built = model(da.from_array(POINTS, chunks=20_000))
    monkeypatch.setattr("backends.memory.machine_bytes", lambda: POINTS.nbytes // 2)
    with pytest.raises(em.TooLargeError, match="loading the rows for CVXPY needs"):
        built.to_cvxpy()
