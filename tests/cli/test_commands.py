import csv
import io
import json
import math
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import etpmodel as em
from etpmodel.cli import main
from tests.study import backends

FILES = {
    "cov.csv": "=a,b\n2,1\n1,3\n",
    "three.csv": "a,b,c\n2\n0,5\n1,1,3\n",
    "square.csv": "x,y\n1,1\n1,-1\n-1,1\n-1,-1\n0,0\n",
    "line.csv": "one,x\n1,-1\n1,0\n1,1\n",
    "bad.csv": "1,1,0\n1,1,1\n0,1,1\n",
    "path.txt": "3 2\n1 2 1\n2 3 2\n",
    "one.dat-s": "1\n1\n2\n1\n0 1 1 2 -1\n1 1 1 1 1\n1 1 2 2 1\n",
    "far.csv": "x\n1\n2\n4\n8\n90\n",
}
# Closed forms, but for Higham's published distance.
VALUES = {
    "etp cov.csv": 3,
    "etp cov.csv --weights 1,0": 5 / 3,
    "etp three.csv --columns c,a": 3,
    "etp three.csv --columns 0,2 --lower -inf": 3,
    "design line.csv --criterion c --c -1e0,0": 1,
    "etp square.csv --scores": 2,
    "mvee square.csv": math.log(2 * math.pi),
    "design line.csv --criterion A": 2,
    "design line.csv --criterion c --c 0,1": 1,
    "design line.csv --criterion Dk --subset x --total 2": math.log(2),
    "design line.csv --formula x+I(x**2)": math.log(4 / 27),
    "design line.csv --runs 3": math.log(8 / 9),
    "mve far.csv": math.log(3),
    "maxmin cov.csv": 1.5,
    "maxcut path.txt": 3,
    "maxcut cov.csv": 1,
    "nearcorr bad.csv": 0.527790,
    "sdp one.dat-s": 1,
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture
def run(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize(("line", "value"), VALUES.items())
def test_each_command_finds_the_known_value(run, line, value):
    code, out, _ = run(f"{line} --json --output answer.csv")
    assert code == 0 and strict_json(out)["value"] == pytest.approx(value, abs=1e-5)
    assert np.isfinite(em.read_table("answer.csv")).all()


@pytest.mark.parametrize(
    "line", ["etp cov.csv", "mve far.csv", "design line.csv --runs 2", "nearcorr bad.csv", "sdp one.dat-s"]
)
def test_pictures(run, line):
    assert run(f"{line} --plot picture.svg")[0] == 0
    assert "<svg" in Path("picture.svg").read_text(encoding="utf-8")


def assert_holds(found, expected):
    if isinstance(expected, dict):
        for name, entry in expected.items():
            assert_holds(found[name], entry)
    elif isinstance(expected, list):
        for pair in zip(found, expected, strict=True):
            assert_holds(*pair)
    else:
        assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("line", "expected"), json.loads(Path(__file__).with_name("format_1.json").read_text()).items()
)
def test_version_1_of_the_json_keeps_its_fields(run, line, expected):
    assert_holds(strict_json(run(f"{line} --json")[1]), expected)


def test_the_solution_keeps_its_labels_as_text(run):
    code, out, _ = run("etp cov.csv -o d.csv --cross-check")
    assert code == 0 and "optimal" in out and "SCS agrees" in out
    header, first, second = csv.reader(io.StringIO(Path("d.csv").read_text()))
    assert (header, first[0], float(second[1])) == (["", "d"], "'=a", pytest.approx(2, abs=1e-3))


def test_a_weights_file_is_matched_by_label(run):
    Path("w.csv").write_text("b,=a\n0,1\n")
    assert strict_json(run("etp cov.csv --weights w.csv --json")[1])["value"] == pytest.approx(5 / 3)


def test_matrices_of_weights_and_fixed_entries_are_matched_by_label(run):
    Path("g.csv").write_text("a,b,c\n1,.9,.7\n.9,1,-.4\n.7,-.4,1\n")
    Path("free.csv").write_text("c,b,a\n1,0,1\n0,1,1\n1,1,1\n")
    Path("fixed.csv").write_text(",c,b,a\nc,0,0,0\nb,0,0,1\na,0,1,0\n")
    freed = strict_json(run("nearcorr g.csv --weights free.csv --json")[1])["matrix"]
    assert freed[0] == pytest.approx([1, 0.9, 0.7], abs=1e-5)
    assert strict_json(run("nearcorr g.csv --fixed fixed.csv --json")[1])["matrix"][0][1] == 0.9


def test_notes_and_progress_stay_out_of_the_json(run):
    Path("titled.csv").write_text("My matrix\n\n" + FILES["cov.csv"])
    _, out, err = run("etp titled.csv --json --verbose")
    assert "My matrix" in strict_json(out)["input_notes"][0] and "My matrix" in err and "iter" in err


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FILES["path.txt"].encode("utf-16"))))
    assert strict_json(run("maxcut - --json")[1])["cut_value"] == 3


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("etp absent.csv", "absent.csv: No such file"),
        ("etp .", "directory"),
        ("etp square.csv", "--scores"),
        ("etp cov.csv --bootstrap 9", "--scores"),
        ("etp cov.csv -o new/", "name of a file"),
        ("compare square.csv --model etp --bootstrap 9", "does not go with compare"),
        ("mvee line.csv", "--allow-flat"),
        ("sdp cov.csv", "line 1"),
        ("etp cov.csv --backend best", "choose from"),
        ("etp cov.csv --option speed=3", "unknown option 'speed'"),
        ("etp cov.csv --tol 0", "tol must be"),
        ("etp cov.csv --weights heavy", "--weights"),
        ("etp cov.csv -o absent/d.csv", "folder does not exist"),
        ("etp cov.csv -o d.xlsx", "must end in"),
        ("design line.csv --runs 3 --total 2", "--total"),
        ("solve cov.csv", "invalid choice"),
    ],
)
def test_bad_input_gets_its_cause_and_code_2(run, line, cause):
    code, out, err = run(line)
    assert (code, out) == (2, "") and cause in err


@pytest.mark.parametrize(
    "line",
    ["etp cov.csv -o ./cov.csv", "etp cov.csv -o link.csv", "maxmin link.csv -o hard.csv",
     "etp bad.csv --weights cov.csv -o cov.csv", "compare bad.csv cov.csv -o cov.csv"],
)  # fmt: skip
def test_the_input_is_never_overwritten(run, line):
    os.symlink("cov.csv", "link.csv")
    os.link("cov.csv", "hard.csv")
    code, _, err = run(line)
    assert code == 2 and "overwrite" in err and Path("cov.csv").read_text() == FILES["cov.csv"]


def test_exit_codes_tell_the_outcome(run):
    assert run("etp bad.csv -o d.csv")[0] == 3 and not Path("d.csv").exists()
    assert run("etp cov.csv --max-iter 1")[0] == 4


def test_ctrl_c_prints_the_best_point(run):
    em.register_backend("interrupt", "diagonal", backends.interrupt)
    try:
        code, out, _ = run("etp cov.csv --backend interrupt")
    finally:
        em.unregister_backend("interrupt")
    assert code == 130 and "user_limit" in out


def test_ctrl_c_while_reading(run, monkeypatch):
    monkeypatch.setattr(em, "read_table", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    assert run("etp cov.csv") == (130, "", "etpmodel: interrupted\n")


def test_a_missing_extra_is_named_before_solving(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    code, out, err = run("etp cov.csv --plot d.png")
    assert (code, out) == (2, "") and "pip install matplotlib" in err


def test_compare_guesses_each_model(run):
    code, _, err = run(
        "compare cov.csv path.txt one.dat-s bad.csv --backend primal-dual --repeats 1 -o t.csv"
    )
    values = [float(row["value"]) for row in csv.DictReader(io.StringIO(Path("t.csv").read_text()))]
    assert code == 0 and values == pytest.approx([3, 3, 1, 0.527790], abs=1e-5) and "as nearcorr" in err


def test_compare_takes_the_options_of_its_model(run):
    out = run("compare line.csv --model design --criterion A --backend working-set --json -o r.html")[1]
    assert strict_json(out)["trials"][0]["value"] == pytest.approx(2)
    assert "A-optimal" in Path("r.html").read_text(encoding="utf-8")


def test_help_does_not_import_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "etpmodel", "design", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--criterion" in done.stdout and "numpy" not in done.stderr


def test_a_closed_pipe_is_quiet_and_loses_no_file():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "etpmodel", "etp", "cov.csv", "-o", "d.npy"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert np.load("d.npy") == pytest.approx([1, 2], abs=1e-3)
