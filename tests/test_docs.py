"""The code in the README, the manual and the examples runs."""

import re
import runpy
from pathlib import Path

import pytest

import etpmodel as em
from backends import table

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))

pytestmark = pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(table, "_registered", {})
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page):
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page, "python")):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)


def test_the_readme_shows_what_its_first_example_prints(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    printed, shown = capsys.readouterr().out, blocks(PAGES[0], "text")[0]
    number = r"\d+(?:\.\d+)?(?:e-\d+)?"
    assert re.sub(number, "#", printed) == re.sub(number, "#", shown)
    values = [float(re.search(rf"value +({number})", text)[1]) for text in (printed, shown)]
    assert values[0] == pytest.approx(values[1], rel=1e-6)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_runs_and_opens_as_a_notebook(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out
    assert "# %%" in example.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_everything_public_and_the_readme_every_page():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in em.__all__ if not re.search(rf"\b{name}\b", manual)] == []
    assert [page.name for page in PAGES[1:] if page.name not in PAGES[0].read_text(encoding="utf-8")] == []
