"""The package as a whole: what importing it costs, which way its imports point, and where it can live."""

import ast
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import vmem_bayes as vb
from tests.helpers.processes import PACKAGE, ROOT, python
from vmem_bayes.errors import collected_warnings
from vmem_bayes.kernels.jit import sources
from vmem_bayes.support.threads import usable_cores

LAYERS = [
    {"__main__", "cli"},
    {"nightly"},
    {"evaluation", "loading"},
    {"panel"},
    {"model", "results"},
    {"inference", "forecasting", "risk", "trading"},
    {"graph"},
    {"parameters", "likelihood"},
    {"kernels"},
    {"parts", "datasets"},
    {"data", "errors", "support"},
]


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


def test_no_module_reaches_into_anothers_private_attributes():
    """Named tuples and `os._exit` are public despite their underscore. One folder is allowed into Numba."""
    public = ("_replace", "_asdict", "_exit")
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if (
                isinstance(node, ast.Attribute)
                and re.match("_[a-z]", node.attr)
                and path.parent.name != "jit"
            ):
                own = ast.unparse(node.value) in ("self", "cls") or node.attr in public
                assert own, f"{path.name} uses {ast.unparse(node)}"


def test_numbas_internals_are_used_in_one_folder():
    for path in PACKAGE.rglob("*.py"):
        for parts, _ in imports(path):
            if parts[0] == "llvmlite" or (parts[0] == "numba" and parts[1:] not in ([], ["types"])):
                assert path.parent.name == "jit", f"{path.name} imports {'.'.join(parts)}"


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
    vb.VMEM(fit.data, "D-N").fit("map").forecast(1)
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


def test_importing_and_sampling_touch_neither_the_collector_nor_other_modules(posterior):
    program = """
import gc, sys, types, numpy as np
callers = []
gc.disable = lambda: callers.append(sys._getframe(1).f_globals["__name__"])
import vmem_bayes as vb
from tests.helpers.processes import PACKAGE, ROOT, python
vb.VMEM(np.random.default_rng(0).gamma(5, size=(200, 2)), vb.Spec((), (), ())).sample(10, progressbar=False)
print([name for name in callers if name.startswith("vmem_bayes")])
arviz = sys.modules["nutpie.sample"].arviz
print(arviz is sys.modules["arviz"], type(arviz) is types.ModuleType)
"""
    assert python(program).stdout == "[]\nTrue True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_memory_that_the_user_frees_goes_back_to_the_system():
    program = """
import os, numpy as np
from vmem_bayes import VMEM
def megabytes():
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE") >> 20
before = megabytes()
last = [np.ones(1_000_000) for _ in range(40)][-1]
print(megabytes() - before)
"""
    assert int(python(program).stdout) < 100


def test_no_more_chains_run_at_once_than_there_are_cores(model, monkeypatch):
    import nutpie

    asked = []
    sample = nutpie.sample
    monkeypatch.setattr(nutpie, "sample", lambda *a, **k: asked.append(k["cores"]) or sample(*a, **k))

    def job():
        with collected_warnings():
            model.sample(10, tune=10, chains=usable_cores() + 1, progressbar=False)

    job()
    with ThreadPoolExecutor(1) as worker:
        worker.submit(job).result()
    assert asked == [usable_cores(), 1]


def test_the_caches_key_covers_all_that_kernels_import():
    """Constants are compiled in, so a change to any of these modules must outdate the machine code."""
    for path in (PACKAGE / "kernels").rglob("*.py"):
        for parts, _ in imports(path):
            assert parts[0] != "vmem_bayes" or parts[1] in sources.FOLDERS, f"{path.name} imports {parts[1]}"


@pytest.mark.parametrize("name", vb.__all__)
def test_every_public_name_exists_and_is_documented(name):
    assert getattr(vb, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "api.md").read_text()
