"""The compiled layer may cost time. It may never give a wrong result or crash."""

import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import vmem_bayes as vb
from tests.helpers.processes import PACKAGE, python
from vmem_bayes.inference.optimise.starts import plain_starts
from vmem_bayes.kernels.jit.linking import KERNELS
from vmem_bayes.likelihood.objective import Objective

FIRST_KERNEL = """
import numpy as np
from vmem_bayes.kernels.density import log_jacobian
print(log_jacobian(np.full((1, 2), np.e)).round(12))
"""


def cached_run(folder, **environment):
    """Whether it compiled. Its result must be right either way."""
    run = python(FIRST_KERNEL, NUMBA_CACHE_DIR=str(folder), **environment)
    assert run.stdout == "[-2.]\n"
    return "compiling" in run.stderr


@pytest.mark.slow
def test_a_cache_is_filled_once_and_mended_if_it_is_corrupt(tmp_path):
    with ThreadPoolExecutor(2) as executor:
        assert any(executor.map(cached_run, [tmp_path] * 2))
    assert not cached_run(tmp_path)
    (path,) = tmp_path.rglob("*.kernel")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert cached_run(tmp_path)

    # Another kind of CPU gets a file of its own, and leaves the first alone.
    assert cached_run(tmp_path, NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.kernel"))) == 2
    assert not cached_run(tmp_path)


def test_with_nowhere_to_cache_it_still_runs():
    nowhere = (
        "import numba.core.caching as c; c._CacheLocator.ensure_cache_path = lambda self: open('/', 'w')"
    )
    assert python(nowhere + FIRST_KERNEL).stdout == "[-2.]\n"


@pytest.mark.skipif(sys.platform == "win32", reason="a full disk is imitated with a POSIX limit")
def test_an_upgrade_on_a_full_disk_never_runs_old_code(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "vmem_bayes", ignore=shutil.ignore_patterns("__pycache__"))
    copy = f"import sys; sys.dont_write_bytecode = True; sys.path.insert(0, {str(tmp_path)!r})\n"
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))\n"
    assert python(copy + FIRST_KERNEL).stdout == "[-2.]\n"
    step = tmp_path / "vmem_bayes/kernels/numerics/elementary.py"
    step.write_text(step.read_text().replace("return power * _LN2_HIGH +", "return 9 + power * _LN2_HIGH +"))
    assert python(copy + full_disk + FIRST_KERNEL).stdout == "[-20.]\n"
    assert python(copy + FIRST_KERNEL).stdout == "[-20.]\n"


SMALL_FIT = """
import vmem_bayes as vb
ibm = vb.datasets.load("ibm")[-120:]
fit = vb.VMEM(ibm[["volatility", "volume"]], vb.Spec(("diagonal",), (), ())).fit("map")
print(fit.loglik, *fit.summary()["std_error"], fit.forecast(2, draws=5, random_seed=0).draws.mean().item())
"""


@pytest.mark.parametrize(
    ("sabotage", "environment", "reason"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT"),
        pytest.param(
            "import numba.core.caching as c; del c.Cache._index_key",
            {},
            "lacks numba.core.caching",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_plain_numba_gives_the_same_fit(sabotage, environment, reason, capsys):
    run = python(sabotage + SMALL_FIT, **environment)
    assert reason in run.stderr
    assert run.stderr.count("\n") == 1
    exec(SMALL_FIT)
    expected, found = (np.array(text.split(), float) for text in (capsys.readouterr().out, run.stdout))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_read_only_arrays_compile_nothing(fit):
    expected = fit.forecast(2, random_seed=0).draws
    loglik = fit.loglik
    before = {name: len(kernel.signatures) for name, kernel in KERNELS.items()}
    buffers = []
    pickled = pickle.dumps(fit, protocol=5, buffer_callback=buffers.append)
    frozen = pickle.loads(pickled, buffers=[buffer.raw().tobytes() for buffer in buffers])
    assert not frozen.forecaster.flats.flags.writeable
    assert frozen.forecast(2, random_seed=0).draws.equals(expected)
    assert frozen.model.fit().loglik == loglik
    assert {name: len(kernel.signatures) for name, kernel in KERNELS.items()} == before


def test_an_objective_that_has_been_used_can_be_pickled(model):
    objective = Objective(model.layout, False, {})
    u = plain_starts(objective)[0]
    assert pickle.loads(pickle.dumps(objective)).log_posterior(u)[0] == objective.log_posterior(u)[0]


def test_a_process_may_exit_while_it_samples(posterior):
    program = """
import threading, time, warnings, numpy as np, vmem_bayes as vb
warnings.simplefilter("ignore")
model = vb.VMEM(np.random.default_rng(0).gamma(5, size=(2000, 2)), vb.Spec((), (), ()))
model.sample(10, chains=1, progressbar=False)
threading.Thread(target=lambda: model.sample(500_000, chains=2, progressbar=False), daemon=True).start()
time.sleep(1)
"""
    assert subprocess.run([sys.executable, "-X", "faulthandler", "-c", program], timeout=200).returncode == 0


def test_blas_gets_its_threads_back_after_a_threaded_backtest(drawn):
    def counts():
        return [pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]

    series, before = drawn[0], counts()
    with ThreadPoolExecutor(2) as executor:  # The short window starts first, and the long one ends last.
        assets = {"short": series[-200:], "long": series}
        vb.backtest(
            assets, "AB-N", start=series.index[-3], baselines=(), executor=executor, progressbar=False
        )
    assert counts() == before
