"""Reading and writing the sparse SDPA format."""

import gzip
import tracemalloc

import cvxpy as cp
import numpy as np
import pytest

import etpmodel as em
from tests.conic.raw_checks import planted_blocks

# Minimise x1 + x2 with [[x1, 1], [1, x2]] PSD and x1 >= 2.
HEADER = "2\n2\n2 -1\n1.0 1.0\n"
ENTRIES = "0 1 1 2 -1.0\n0 2 1 1 2.0\n1 1 1 1 1.0\n1 2 1 1 1.0\n2 1 2 2 1.0\n"
PLAIN = HEADER + ENTRIES
SPELLINGS = {
    "plain": PLAIN,
    "comments": '"a title\n* and more\n\n' + HEADER + "* entries\n" + ENTRIES + "\n\n",
    "labels": "2 = mDIM\n2 =nBLOCK\n2 -1 = bLOCKsTRUCT\n1 1\n" + ENTRIES,
    "braces and commas": "2\n2\n(2, -1)\n{+1.0,+1.0e+00}\n" + ENTRIES.replace(" ", ","),
    "tabs, no last newline": PLAIN.replace(" ", "\t").strip(),
    "wrapped header": "2\n2\n2\n-1\n1.0\n1.0\n" + ENTRIES,
    "Fortran exponents": PLAIN.replace("2.0", "0.2D+01"),
    "lower triangle": PLAIN.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": PLAIN + "0 1 2 1 -1.0\n",
    "explicit zero": PLAIN + "2 1 1 1 0\n",
    "comment after an entry": PLAIN.replace("2.0", "2.0 * the bound"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "BOM": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode()),
}


def written(folder, content):
    path = folder / "problem.dat-s"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_is_the_same_problem(tmp_path, content):
    result = em.read_sdpa(written(tmp_path, content)).solve()
    assert result.value == pytest.approx(2.5, rel=1e-6)
    np.testing.assert_allclose(result.x, [2, 0.5], atol=1e-5)
    np.testing.assert_allclose(result.S[0], [[2, 1], [1, 0.5]], atol=1e-5)
    assert result.S[1].shape == (1,)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('"only a comment\n', "ends before the number of variables"),
        ("two\n", "line 1: 'two' is not a finite number"),
        ("2.5\n", "line 1: the number of variables must be whole"),
        ("2\n2\n2 0\n", "line 3: the block sizes must be whole and not zero"),
        ("2\n2\n2 -1\n1.0\n" + ENTRIES, "line 4: expected 2 numbers for the vector c, but found 1"),
        (HEADER, "line 4: the file ends before the first matrix entry"),
        (PLAIN + "1 1 2 2\n", "line 10: expected five numbers"),
        (PLAIN + "1 1 2 2 nan\n", "line 10: 'nan' is not a finite number"),
        (PLAIN + "1 1 2 2 1e999\n", "line 10: '1e999' is not a finite number"),
        ('"title\n\n' + PLAIN + "\n3 1 1 1 1\n", "line 13: matrix 3 is not one of 0 to 2"),
        (PLAIN + "1 3 1 1 1\n", "line 10: block 3 is not one of 1 to 2"),
        (PLAIN + "1 1 0 1 1\n", "line 10: row 0 is not one of 1 to 2"),
        (PLAIN + "1 1 1 1.5 1\n", "line 10: column 1.5 is not one of 1 to 2"),
        (PLAIN.replace("2 -1\n", "-2 -1\n"), "line 5: block 1 is diagonal"),
        (PLAIN + "1 1 1 1 1.0\n", "line 10: .* given twice"),
        (PLAIN + "0 1 2 1 5.0\n", "line 10: .* given twice"),
        pytest.param(gzip.compress(PLAIN.encode())[:-12], "gzip data is damaged", id="cut-off gzip"),
    ],
)
def test_a_malformed_file_gets_its_line(tmp_path, content, message):
    with pytest.raises(em.DataError, match=message):
        em.read_sdpa(written(tmp_path, content))


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("1\n1\n3000000\n1\n", 3),
        ("1e15\n1\n2\n1\n", 1),
        ("2000000000\n1\n2\n1\n", 4),
        ("1\n2000000000\n2\n", 3),
    ],
)
def test_absurd_sizes_are_refused_before_allocating(tmp_path, header, line):
    read, path = em.read_sdpa, written(tmp_path, header + "1 1 1 1 1\n")
    tracemalloc.start()
    try:
        with pytest.raises(em.DataError, match=f"line {line}:"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["copy.dat-s", "copy.dat-s.gz"])
def test_a_model_survives_the_round_trip_exactly(tmp_path, name):
    C, A, b, value = planted_blocks([3, -2, 4], 5)
    model = em.SDP(C, A, b)
    em.write_sdpa(model, tmp_path / name)
    copy = em.read_sdpa(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(b"\x1f\x8b") == name.endswith(".gz")
    np.testing.assert_array_equal(copy.form.A.toarray(), model.form.A.toarray())
    np.testing.assert_array_equal(copy.form.c, model.form.c)
    assert copy.solve().value == pytest.approx(-value, rel=1e-6)


def test_second_order_cones_and_equalities_are_written(tmp_path):
    x = cp.Variable(3)
    em.write_sdpa(cp.Problem(cp.Minimize(cp.norm(x)), [cp.sum(x) == 3]), tmp_path / "cone.dat-s")
    assert abs(em.read_sdpa(tmp_path / "cone.dat-s").solve(tol=1e-6).value) == pytest.approx(3**0.5, rel=1e-5)


def test_a_file_as_a_cvxpy_problem(tmp_path):
    problem = em.read_sdpa(written(tmp_path, PLAIN)).to_cvxpy()
    assert problem.solve(solver="CLARABEL") == pytest.approx(2.5, rel=1e-6)


def test_a_quadratic_problem_is_not_written(tmp_path):
    with pytest.raises(em.DataError, match="linear SDPs only"):
        em.write_sdpa(em.QSDP(np.eye(2), [np.eye(2)], [1], 1.0), tmp_path / "q.dat-s")
    assert not list(tmp_path.iterdir())
