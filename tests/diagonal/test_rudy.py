import gzip
import io

import pytest

import etpmodel as em

TEXT = "4 3\n1 2 1\n2 3 -2.5\n1 4 1\n"
WEIGHTS = [[0, 1, 0, 1], [1, 0, -2.5, 0], [0, -2.5, 0, 0], [1, 0, 0, 0]]


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", " \r\n").replace(" ", "\t").encode("utf-8-sig"),
        gzip.compress(TEXT.encode(), mtime=0),
        b"# a comment\n\n4 3\n2 1\n2 3 -25e-1 % another\n1 4",
        b"4 4\n1 2 0.5\n2 1 0.5\n2 3 -2.5\n1 4 1\n",
    ],
)
def test_spellings_of_one_graph(tmp_path, raw):
    (tmp_path / "graph").write_bytes(raw)
    assert em.read_rudy(tmp_path / "graph").toarray().tolist() == WEIGHTS
    assert em.MaxCut(str(tmp_path / "graph")).solve().cut_value == 2


def test_loops_and_graphs_without_edges():
    assert em.read_rudy(io.StringIO("2 1\n2 2 3\n")).toarray().tolist() == [[0, 0], [0, 3]]
    assert em.read_rudy(io.StringIO("3 0\n")).shape == (3, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1 2 1\n", "line 1: expected 'nodes edges'"),
        ("0 0\n", "no nodes"),
        ("3 2\n1 2 1\n", "lists 1 edges, but its first line says 2"),
        ("3 1\n0 2 1\n", "line 2: '0' is not a node"),
        ("3 1\n1 4 1\n", "from 1 to 3"),
        ("3 1\n1.5 2 1\n", "'1.5' is not a node"),
        ("3 1\n\n1 2 0,5\n", "line 3: the weight '0,5'"),
        ("3 1\n1 2 nan\n", "not a finite number"),
        ("3 1\n1,2,1\n", "separated by spaces"),
        ("99999999999999 0\n", "GiB"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(em.DataError, match=message):
        em.read_rudy(io.StringIO(text))
