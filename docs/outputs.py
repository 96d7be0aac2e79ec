"""Run the manual's code, and compare what it prints with what is shown.

On a page, the ``text`` block directly under a ``python`` block is that block's output.
If a picture named ``figures/PAGE-*.png`` comes next, it is what the block drew.
"""

import base64
import contextlib
import io
import re
import warnings
from decimal import Decimal

import jupytext
import matplotlib.pyplot as plt
import nbformat
import pandas as pd

import pysal_ordsar as ordsar

BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.S | re.M
)
NUMBER = re.compile(r"(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)")
# pandas would otherwise fit its tables to the terminal.
DISPLAY = ("display.width", 88, "display.max_columns", None)
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
DPI = 90


def printed(code, scope, name):
    """What the code prints, with our warnings in their places."""
    text, show_other = io.StringIO(), warnings.showwarning

    def show(message, category, *where):
        if issubclass(category, ordsar.OrdsarWarning):
            print(f"{category.__name__}: {message}")
        else:
            show_other(message, category, *where)

    with (
        warnings.catch_warnings(),
        contextlib.redirect_stdout(text),
        pd.option_context(*DISPLAY),
    ):
        warnings.simplefilter("always", ordsar.OrdsarWarning)
        warnings.showwarning = show
        exec(compile(code, f"<a block of {name}>", "exec"), scope)
    lines = text.getvalue().strip("\n").splitlines()
    return "".join(f"{line.rstrip()}\n" for line in lines)


def fresh_page(page, figures=None):
    """The page's text with today's outputs. Its pictures go to the folder `figures`."""
    text, scope = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    picture = re.compile(rf"\n!\[[^]]*\]\(figures/({page.stem}-[\w-]+\.png)\)")

    def run(block):
        output = printed(block["code"], scope, page.name)
        if figures and (shown := picture.match(text, block.end())):
            plt.gcf().savefig(figures / shown[1], dpi=DPI, bbox_inches="tight")
        plt.close("all")
        code = f"```python\n{block['code']}```\n"
        # The README must stay short, so it gets an output only where it has one.
        if not output or (page.stem == "README" and block["output"] is None):
            return code
        return f"{code}\n```text\n{output}```\n"

    return BLOCK.sub(run, text)


def fresh_notebook(script):
    """An example script as a notebook with today's outputs."""
    notebook = jupytext.reads(script.read_text(encoding="utf-8"), "py:percent")
    notebook.metadata = {"kernelspec": KERNEL}
    scope, count = {"__name__": "__main__"}, 0
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"  # random ids would change the file at every run
        cell.metadata = {}
        if cell.cell_type != "code":
            continue
        count += 1
        cell.execution_count = count
        if text := printed(cell.source, scope, script.name):
            cell.outputs.append(nbformat.v4.new_output("stream", text=text))
        cell.outputs += [_picture(plt.figure(n)) for n in plt.get_fignums()]
        plt.close("all")
    return notebook


def _picture(figure):
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI, bbox_inches="tight")
    data = {"image/png": base64.b64encode(png.getvalue()).decode()}
    return nbformat.v4.new_output("display_data", data)


def page_outputs(text):
    return [block["output"] or "" for block in BLOCK.finditer(text)]


def notebook_outputs(notebook):
    """Each cell's text. Pixels vary with matplotlib, so pictures are only counted."""
    return [
        "".join(output.get("text", "[picture]") for output in cell.get("outputs", []))
        for cell in notebook.cells
    ]


def agree(shown, fresh):
    """Whether two outputs differ only in spacing, dtypes, rounding and step counts."""
    shown, fresh = _pieces(shown), _pieces(fresh)
    same_words = shown[::2] == fresh[::2]
    return same_words and all(map(_same_number, shown[1::2], fresh[1::2]))


def _pieces(output):
    """Words and numbers in turn."""
    output = re.sub(r"dtype: \w+", "dtype", output)
    output = re.sub(r"after \d+ steps", "after steps", output)  # rounding moves it
    return ["".join(piece.split()) for piece in NUMBER.split(output)]


def _same_number(first, second):
    if first.lstrip("-").isdigit() and second.lstrip("-").isdigit():
        return int(first) == int(second)
    first, second = Decimal(first), Decimal(second)
    # pandas trims trailing zeros, so the finer of the two has the true last place.
    last_place = min(first.as_tuple().exponent, second.as_tuple().exponent)
    rounding = Decimal(10) ** last_place
    convergence = abs(first) * Decimal("1e-6")  # a search stops short of every digit
    return abs(first - second) <= max(rounding, convergence)
