"""The pages and notebooks show what their code prints today."""

from pathlib import Path

import nbformat
import pytest
from outputs import agree, fresh_notebook, fresh_page, notebook_outputs, page_outputs

ROOT = Path(__file__).parents[2]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if page_outputs(page.read_text(encoding="utf-8"))
]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_current(shown, fresh, name):
    for old, new in zip(shown, fresh, strict=True):
        assert agree(old, new), (
            f"Run: python docs/regenerate.py {name}\nShown:\n{old}\nNow:\n{new}"
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_each_page_shows_what_its_code_prints(page):
    shown = page_outputs(page.read_text(encoding="utf-8"))
    assert_current(shown, page_outputs(fresh_page(page)), page.stem)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
@pytest.mark.slow
def test_each_notebook_holds_its_example_and_what_that_prints(script):
    remedy = f"Run: python docs/regenerate.py {script.name}"
    path = script.parent / "notebooks" / f"{script.stem}.ipynb"
    assert path.exists(), remedy
    stored, fresh = nbformat.read(path, as_version=4), fresh_notebook(script)
    assert [c.source for c in stored.cells] == [c.source for c in fresh.cells], remedy
    assert_current(notebook_outputs(stored), notebook_outputs(fresh), script.name)


@pytest.mark.parametrize(
    "shown, fresh",
    [
        ("rho  0.4233", "rho 0.4234"),
        ("0.42", "0.4199"),
        ("-0.000", " 0.000"),
        ("9.99e-05", "1.00e-04"),
        ("45.6032484", "45.6032471"),
        ("converged after 171 steps", "converged after 168 steps"),
        ("a\ndtype: object", "a\ndtype: str"),
    ],
)
def test_rounding_and_layout_do_not_count(shown, fresh):
    assert agree(shown, fresh) and agree(fresh, shown)


@pytest.mark.parametrize(
    "shown, fresh",
    [
        ("rho 0.4233", "rho 0.4235"),
        ("0.42", "0.4249"),
        ("0.3", "-0.3"),
        ("49 units", "48 units"),
        ("1.2e-09", "1.2e-12"),
        ("0.5", "NaN"),
        ("lag 1.0", "error 1.0"),
        ("1.0 2.0", "1.0"),
        ("", "1.0"),
    ],
)
def test_a_stale_number_or_word_counts(shown, fresh):
    assert not agree(shown, fresh) and not agree(fresh, shown)


def test_a_page_gets_its_outputs_warnings_and_pictures(tmp_path):
    blocks = [
        "```python\nimport warnings, pysal_ordsar as o\nw = [[0, 1], [1, 0]]\n```\n",
        "```python\nprint(len(w))\nwarnings.warn('Mind.', o.OrdsarWarning)\n```\n",
        "```python\no.plots.spectrum(w)\n```\n\n![W](figures/page-w.png)\n",
    ]
    page = tmp_path / "page.md"
    page.write_text("\n".join([*blocks[:2], "```text\n3\n```\n", blocks[2]]))
    fresh = fresh_page(page, tmp_path)
    first, second, third = page_outputs(fresh)
    assert first == third == ""
    assert second == "2\nOrdsarWarning: Mind.\n"
    assert (tmp_path / "page-w.png").exists()
    page.write_text(fresh)
    assert fresh_page(page) == fresh
