"""The package as a whole: what importing it costs, which way its imports point, and where it can live."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import vmem_bayes as vb

PACKAGE = Path(vb.__file__).parent
LAYERS = [
    {"__main__", "cli"},
    {"evaluation"},
    {"model", "results"},
    {"inference", "forecasting"},
    {"graph", "parameters"},
    {"kernels"},
    {"parts", "datasets"},
    {"data", "errors", "support"},
]


def python(program, **environment):
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=os.environ | environment
    )
    assert run.returncode == 0, run.stderr
    return run


def imports(path):
    """The modules that a file imports at run time, and whether at its top."""
    tree = ast.parse(path.read_text())
    for statement in tree.body:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "TYPE_CHECKING":
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from (((prefix + alias.name).split("."), node is statement) for alias in node.names)


def test_imports_point_one_way():
    """Pictures are the exception: a `plot` method fetches its picture when it is called."""
    depth = {name: i for i, layer in enumerate(LAYERS) for name in layer} | {"plots": 0.5, "__version__": 99}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for parts, at_top in imports(path):
            if parts[0] == "vmem_bayes" and (at_top or parts[1] != "plots"):
                assert depth[parts[1]] >= depth[home], f"{path.name} imports {'.'.join(parts)}"
            assert home != "kernels" or parts[0] not in ("pandas", "pytensor", "pymc", "xarray")


def test_importing_and_help_load_nothing_heavy():
    program = """
import sys, vmem_bayes.cli
try:
    vmem_bayes.cli.main(["run", "--help"])
except SystemExit:
    print(sorted({"pymc", "pytensor", "numba", "pandas", "numpy"} & set(sys.modules)))
"""
    assert python(program).stdout.endswith("\n[]\n")


def test_a_second_process_compiles_nothing_and_changes_no_setting(fit, posterior):
    """On data of another length and width."""
    fit.forecast(1)
    program = """
import os, warnings, matplotlib, numpy as np, pandas as pd, threadpoolctl, vmem_bayes as vb
import numba, scipy.special, xarray
def settings():
    threads = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
    return dict(os.environ), np.geterr(), np.get_printoptions(), threads, list(warnings.filters)
before = settings()
vb.VMEM(np.random.default_rng(0).gamma(5, size=(77, 3)), "D-N").fit("map").forecast(2, random_seed=0)
assert settings() == before
"""
    assert python(program).stderr == ""


FIRST_KERNEL = """
import numpy as np
from vmem_bayes.kernels.likelihood import log_jacobian
print(log_jacobian(np.full((1, 2), np.e)).round(12))
"""


def test_the_first_run_says_that_it_compiles(tmp_path):
    runs = [python(FIRST_KERNEL, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)]
    assert ["compiling" in run.stderr for run in runs] == [True, False]


def test_with_nowhere_to_cache_it_still_runs():
    nowhere = (
        "import numba.core.caching as c; c._CacheLocator.ensure_cache_path = lambda self: open('/', 'w')"
    )
    assert python(nowhere + FIRST_KERNEL).stdout == "[-2.]\n"


@pytest.mark.parametrize("name", vb.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(vb, name).__doc__
    assert f"`{name}" in (Path(__file__).parents[1] / "docs" / "api.md").read_text()
