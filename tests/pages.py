"""Run the manual's examples. `make pages` writes what they print and draw into their pages.

An example that is followed by a block of `text` gets its output there, and one that is followed by a picture
gets its figure. As in a notebook, the value of its last line is shown.
"""

import ast
import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<text>.*?)^```\n|\n!\[[^\n]*\]\((?P<picture>[^)]+)\)\n)?",
    re.MULTILINE | re.DOTALL,
)


def _run(code, scope):
    """What the code printed, and the value of its last line."""
    statements = ast.parse(code).body
    last = statements.pop().value if isinstance(statements[-1], ast.Expr) else ast.Constant(None)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(ast.Module(statements, []), "<example>", "exec"), scope)
        value = eval(compile(ast.fix_missing_locations(ast.Expression(last)), "<example>", "eval"), scope)
    return printed.getvalue(), value


def execute(page):
    """The page's text with fresh output, and its figures by their paths."""
    scope, figures = {}, {}

    def refreshed(example):
        printed, value = _run(example["code"], scope)
        if example["picture"]:
            figures[page.parent / example["picture"]] = value
        if example["text"] is None:
            return example[0]
        with pd.option_context("display.width", 96, "display.max_columns", 20, "display.precision", 3):
            shown = printed if value is None else repr(value)
        lines = [line.rstrip() for line in shown.splitlines()]
        return f"```python\n{example['code']}```\n\n```text\n" + "\n".join(lines) + "\n```\n"

    return EXAMPLE.sub(refreshed, page.read_text()), figures


if __name__ == "__main__":
    warnings.simplefilter("default")
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text, figures = execute(page)
        page.write_text(text)
        for path, figure in figures.items():
            figure.savefig(path, dpi=90)
