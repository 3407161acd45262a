import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

import etpmodel as em

VALUES = [[1.5, -2.25], [1234.5, 0.5], [7.0, 8.125]]
CLEAN = "x,y\n1.5,-2.25\n1234.5,0.5\n7,8.125\n"
BARE = CLEAN.partition("\n")[2]
LABELLED = "name,x,y\nMüller,1.5,-2.25\nb,1234.5,0.5\nc,7,8.125\n"
MATRIX = [[4, 1, 2], [1, 5, 3], [2, 3, 6]]


def read(content, **keywords):
    return em.read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **keywords)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "aligned": "     x      y\n   1.5  -2.25\n1234.5\t0.5\n     7  8.125",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'x,y\n"1,5","-2,25"\n"1234,5","0,5"\n7,"8,125"\n',
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": "x;y\n1,5;-2,25\n1.234,5;0,5\n7;8,125\n",
    "thousands spaces": "x;y\n1,5;-2,25\n1\u202f234,5;0,5\n7;8,125\n",
    "typography": CLEAN.replace("-", "−").replace("7", "７"),
    "invisible marks": CLEAN.replace("\n", "\n\u200b", 3).replace("-", "\u200e-"),
    "R's row numbers": "x y\n[1,] 1.5 -2.25\n[2,] 1234.5 0.5\n[3,] 7 8.125\n",
    "numbered labels": "no,x,y\n(1),1.5,-2.25\n(2),1234.5,0.5\n(3),7,8.125\n",
    "section numbers": "no,x,y\n1.1.,1.5,-2.25\n1.2.,1234.5,0.5\n2.1.,7,8.125\n",
    "a row named Max": LABELLED.replace("c,", "Max,"),
    "fortran": CLEAN.replace("1234.5", "1.2345D+03"),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,\n,,\n",
    "numpy header": "# " + CLEAN,
    "markdown": "| x | y |\n|---|---:|\n| 1.5 | -2.25 |\n| 1234.5 | 0.5 |\n| 7 | 8.125 |\n",
    "pandas index": pd.DataFrame(VALUES, columns=["x", "y"]).to_csv(),
    "R write.table": '"x" "y"\n"1" 1.5 -2.25\n"2" 1234.5 0.5\n"3" 7 8.125\n',
    "id column": "ID,x,y\n17,1.5,-2.25\n4,1234.5,0.5\n9,7,8.125\n",
    "labels with numbers": "name,x,y\nplot 1200 a,1.5,-2.25\nplot 1300 a,1234.5,0.5\nplot 1400 a,7,8.125\n",
}
REPORTED = {
    "title": ("Survey, spring 2020\n\n" + CLEAN, "line 1 ('Survey spring 2020')"),
    "padded title": ("Survey,\n,\n" + CLEAN, "line 1"),
    "title over spaces": ("Table 1 of the survey\n" + CLEAN.replace(",", " "), "line 1"),
    "export details": ("Rows,3\nBy,me\n\n" + LABELLED, "line 1 ('Rows 3'), line 2"),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";"), "line 1"),
    "units": (CLEAN.replace("y\n", "y\nkg,m\n"), "line 2 ('kg m')"),
    "no units": (CLEAN.replace("y\n", "y\n-,-\n"), "line 2"),
    "group names": (",size,size\n" + LABELLED, "line 1"),
    "empty row": (CLEAN.replace("\n7", "\n\n7"), "empty rows: line 4"),
    "comment": (CLEAN.replace("\n7", '\n# 5,"6\n7'), "line 4"),
    "fence": (f"```csv\n{CLEAN}```\n", "line 6"),
    "total": (CLEAN + "Total,6.375\n", "line 5 ('Total 6.375')"),
    "unnamed total": (LABELLED + ",1243,6.375\n", "the last row"),
    "extremes": (LABELLED + "Min,1.5,-2.25\nMax,1234.5,8.125\n", "line 5"),
    "statistics": (LABELLED + "Mean,414,2.1\nSD,710,5.4\nN,3,3\n", "line 7 ('N 3 3')"),
    "footnote": (CLEAN + "\nSource: our survey\n", "line 6"),
    "header again": (CLEAN.replace("\n7", "\nx,y\n7"), "line 4"),
    "text column": ("x,kind,y\n1.5,a,-2.25\n1234.5,a,0.5\n7,b,8.125\n", "column 2 ('kind')"),
    "empty column": ("x,z,y\n1.5,,-2.25\n1234.5,,0.5\n7,,8.125\n", "column 2 ('z')"),
    "empty first column": ("".join(f",{line}\n" for line in CLEAN.split()), "as empty: column 1"),
    "groups": ("group,x,y\na,1.5,-2.25\na,1234.5,0.5\nb,7,8.125\n", "column 1 ('group') as row labels"),
    "code page": (LABELLED.encode("cp1252"), "Windows-1252"),
}
REFUSED = {
    "empty": ("\n\n", "is empty"),
    "header only": ("x,y\n", "no rows of numbers"),
    "word": (CLEAN.replace("0.5", "about 0.5"), "'about 0.5' at line 3, column 2 ('y') is not a number"),
    "word in the first row": (CLEAN.replace("1.5", "abc"), "'abc' at line 2, column 1"),
    "word and no header": (BARE.replace("1.5", "abc"), "line 1"),
    "words in the last row": (CLEAN + "abc,def\n", "line 5"),
    "spreadsheet error": (CLEAN.replace("1.5", "#DIV/0!"), "'#DIV/0!' at line 2"),
    "percentages": ("x,y\n5%,1\n6%,2\n", "'5%' at line 2"),
    "fractions": ("1/2,1\n1/4,2\n", "'1/2' at line 1"),
    "brackets in the first row": (BARE.replace("-2.25", "(2.25)"), "'(2.25)' at line 1"),
    "wavelengths": ("name,1.5,2.5\na,3,4\n", "header=True"),
    "brackets": (CLEAN.replace("-2.25", "(2.25)"), "'(2.25)' at line 2"),
    "superscript": (CLEAN.replace("7", "7²"), "line 4"),
    "underscore": (CLEAN.replace("1234", "1_234"), "line 3"),
    "infinity": (CLEAN.replace("0.5", "1e999"), "line 3, column 2 ('y') is infinite"),
    "short row": (CLEAN.replace(",0.5", ""), "line 3 ('1234.5') has 1 cells"),
    "cut last row": ("x,y\n2,5\n7,1\n3,3\n4", "line 5 ('4') has 1 cells"),
    "nested lists": ("[[1,2,3],\n[4,5,7],\n[7,8,1]]\n", "nested brackets"),
    "printed array": ("[[1.  0.5]\n [0.5 1. ]]\n", "nested brackets"),
    "tuples": ("(1, 2, 3)\n(4, 5, 7)\n", "'(1' at line 1"),
    "matlab rows": ("1 2 3;\n4 5 7;\n", "'3;' at line 1"),
    "numbers kept as text": ("x,y\n'1,2\n'2,5\n", "line 2, column 1"),
    "numbers kept as formulas": ('x,y\n="1",2\n="2",5\n', "line 2, column 1"),
    "powers of ten": ("x,y\n1,2×10^3\n2,5×10^2\n", "line 2, column 2"),
    "complex": ("x,y\n1,2+1i\n2,5-2i\n", "line 2, column 2"),
    "lakhs": ('x,y\n1,"1,23,456"\n2,"2,23,456"\n', "line 2, column 2"),
    "long row": (CLEAN.replace("1234", "1,234"), "line 3 ('1 234.5 0.5') has 3 cells"),
    "bare decimal commas": ("x,y\n1,5,2,5\n3,5,4,5\n", "decimal commas"),
    "one column of decimal commas": ("x\n1,5\n2,25\n", "decimal=','"),
    "thousands or decimals": ("x;y\n1,234;2\n5,678;3\n", "'1,234' at line 2"),
    "points or thousands": ("x;y\n1.234;250\n5.678;3\n", "'1.234' at line 2"),
    "mixed marks": ("x;y\n1,5;2.5\n", "mixed"),
    "open quote": (LABELLED.replace("b,", '"b,'), "line 3 cannot be split"),
    "years": ("land,2019,2020\na,1.5,2.5\nb,3.5,4.5\n", "header=True"),
    "no diagonal": (",a,b,c\na,,,\nb,.1,,\nc,.2,.3,\n", "no diagonal"),
    "triangle below the diagonal": (",a,b\nb,.1\nc,.2,.3\n", "no diagonal"),
    "binary": (bytes(range(256)), "binary"),
    "xls": (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-9], "gzip"),
    "cut npy": (b"\x93NUMPY\x01\x00\x10\x00{'descr", "damaged"),
    "cut xlsx": (b"PK\x03\x04xl/workbook.xml", "damaged"),
    "market comma": ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 1,5\n", "line 3"),
    "market cut": ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "damaged"),
    "market twice": ("%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "twice"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_clean_table(content):
    table = read(content)
    assert np.asarray(table).tolist() == VALUES and table.columns == ["x", "y"]


@pytest.mark.parametrize(("content", "note"), REPORTED.values(), ids=REPORTED)
def test_what_is_skipped_is_reported(content, note):
    table = read(content)
    assert table.values.tolist() == VALUES and table.columns == ["x", "y"]
    assert note in "\n".join(table.notes)


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("x,y\n" + "1.5,2\n" * 300 + "450,600\n", "the last row as data"),
        ("a,b,c\n" + "1,2,3\n4,1,5\n" * 3, "the last column as data"),
        ("3 2\n" + BARE.replace(",", " "), "skip_rows=1"),
        ("2,5\n7,1\n4\n", "commas as decimal marks"),
    ],
    ids=["total row", "total column", "size", "commas"],
)
def test_numbers_that_may_not_be_data_get_a_note(content, note):
    assert note in "\n".join(read(content).notes)


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_cause(content, cause):
    with pytest.raises(em.DataError) as caught:
        read(content)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("content", "keywords", "values"),
    [
        ("x\n1,5\n2,25\n", {"decimal": ","}, [[1.5], [2.25]]),
        ("x;y\n1,234;2\n", {"decimal": "."}, [[1234, 2]]),
        ("land,2019,2020\na,1.5,2.5\n", {"header": True}, [[1.5, 2.5]]),
        ("1,2,3\n1.5,2.5,0.5\n", {"header": False}, [[1, 2, 3], [1.5, 2.5, 0.5]]),
        ("id,x\n1,5\n2,6\n", {"row_labels": False}, [[1, 5], [2, 6]]),
        ("7,5\n9,6\n", {"row_labels": True}, [[5], [6]]),
        ("3\n" + BARE, {"skip_rows": 1}, VALUES),
        ("a,b,c\n1,5%,3\n4,5,6\n", {"columns": ["c", 0]}, [[3, 1], [6, 4]]),
        ("1:2\n3:4\n", {"delimiter": ":"}, [[1, 2], [3, 4]]),
    ],
)
def test_a_keyword_settles_the_question(content, keywords, values):
    assert read(content, **keywords).values.tolist() == values


@pytest.mark.parametrize(
    "content",
    [
        "4\n1 5\n2 3 6\n",
        "a,b,c\n4\n1,5\n2,3,6\n",
        "  a b c\na 4\nb 1 5\nc 2 3 6\n",
        ",a,b,c\na,4,,\nb,1,5,\nc,2,3,6\n",
        "4,1,2\n,5,3\n,,6\n",
        "1,2,3\n4,1,2\n1,5,3\n2,3,6\n",
        "1,4,1,2\n2,1,5,3\n3,2,3,6\n",
        ",0,1,2\n0,4,1,2\n1,1,5,3\n2,2,3,6\n",
        ",c,b,a\na,2,1,4\nb,3,5,1\nc,6,3,2\n",
        ",a,b,Total\na,4,1,2\nb,1,5,3\nTotal,2,3,6\n",
    ],
)
def test_symmetric_matrices(content):
    assert read(content, symmetric=True).values.tolist() == MATRIX


@pytest.mark.parametrize("content", ["0,1\n1,0\n0,0\n1,1\n", "1,2,3\n4,5,6\n7,8,10\n", "0,1\n.5,.5\n.2,.7\n"])
def test_small_whole_numbers_are_data(content):
    assert np.array_equal(read(content), np.loadtxt(io.StringIO(content), delimiter=","))


def test_a_missing_corner_does_not_turn_a_symmetric_matrix_into_labels():
    with pytest.raises(em.DataError, match="missing at line 1, column 1"):
        read(",0.5,0.2\n0.5,1,0.3\n0.2,0.3,1\n", symmetric=True, allow_missing=False)


def test_labels_in_a_code_page():
    assert read(LABELLED.encode("cp1252")).rows == ["Müller", "b", "c"]
    assert read(LABELLED.replace("Müller", "Юг").encode("cp1251"), encoding="cp1251").rows[0] == "Юг"


def test_missing_cells_are_nan_or_an_error():
    content = "name,x,y\na,NA,NA\nb,1,\nc,3,4\n"
    assert np.isnan(read(content).values).tolist() == [[True, True], [False, True], [False, False]]
    with pytest.raises(em.DataError, match=r"3 values are missing, first at line 2, column 2 \('x'\)"):
        read(content, allow_missing=False)


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def test_a_workbook_with_a_cover_sheet_and_a_margin():
    rows = [["Survey"], [], [None, "x", "y"], *([None, *row] for row in VALUES)]
    content = workbook(cover=[["Read me"]], data=rows, more=MATRIX)
    table = read(content)
    assert table.values.tolist() == VALUES and table.columns == ["x", "y"]
    assert "'cover', 'more'" in table.notes[0]
    assert read(content, sheet="more").values.tolist() == MATRIX


def test_a_workbook_is_not_misread():
    with pytest.raises(em.DataError, match=r"row 2 .* formula with no saved result"):
        read(workbook(data=[[1, 2], [3, "=A1+1"]]))
    assert read(workbook(data=[[1.234, "1,5"]]), decimal=",").values.tolist() == [[1.234, 1.5]]


def test_numpy_and_matrix_market(tmp_path):
    np.save(tmp_path / "a.npy", np.array(MATRIX))
    scipy.io.mmwrite(tmp_path / "dense.mtx", np.array(MATRIX))
    scipy.io.mmwrite(tmp_path / "sparse.mtx", sparse.coo_array(MATRIX))
    for path in tmp_path.iterdir():
        assert np.asarray(em.read_table(path)).tolist() == MATRIX
    assert sparse.issparse(em.read_table(tmp_path / "sparse.mtx").values)


def test_a_long_file_is_read_like_a_short_one():
    values = np.random.default_rng(0).standard_normal((500, 3))
    text = pd.DataFrame(values).to_csv(index=False)
    assert np.array_equal(read(text), values)
    assert np.array_equal(read(text + "Total,1,2\n"), values)
    with pytest.raises(em.DataError, match="line 502, column 2"):
        read(text + "1,nan,2\n", allow_missing=False)


def test_models_keep_the_labels():
    result = em.ETP(read("a,b,c\n4\n1,5\n2,3,6\n")).solve()
    assert list(result.d.index) == ["a", "b", "c"]
    assert read(LABELLED).to_dataframe().loc["b", "x"] == 1234.5


@given(
    arrays(float, array_shapes(min_dims=2, max_dims=2, min_side=2), elements=st.floats(-1e9, 1e9)),
    st.sampled_from([",.", ";,", "\t.", "\t,", " ."]),
    st.booleans(),
)
def test_what_pandas_writes_comes_back(values, marks, index):
    frame = pd.DataFrame(values).add_prefix("v")
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=index, float_format="%.17e")
    assert np.array_equal(read(text), values)


@given(st.lists(st.sampled_from([*'012,;.\t "#-e\n\n', "NA", "Total", "\0", "é"]), max_size=30))
def test_no_text_raises_anything_but_a_data_error(pieces):
    try:
        table = read("".join(pieces))
    except em.DataError as error:
        assert str(error).startswith("the input: ")
    else:
        assert table.values.ndim == 2 and table.values.size


def test_the_reference_tables_agree_with_pandas(data):
    for folder, header in (("reliability", 0), ("robust", 0), ("correlation", None)):
        for path in (data / folder).glob("*.csv"):
            if path.stem not in ("expected", "bfi_keys"):
                expected = pd.read_csv(path, header=header)
                assert np.allclose(em.read_table(path), expected, 1e-12, 0, equal_nan=True), path
