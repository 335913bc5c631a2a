import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

import vmem_bayes as vb
from tests.helpers import simulation

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def validation_data():
    """The folder of third-party data that may not be redistributed."""
    folder = os.environ.get("VMEM_BAYES_DATA")
    if not folder:
        pytest.skip("needs third-party data: set VMEM_BAYES_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def drawn():
    """1,100 rows of two series, and their returns, from `simulation.ASYMMETRIC`."""
    return simulation.simulate(simulation.ASYMMETRIC, 1100, np.random.default_rng(0))


@pytest.fixture(scope="session")
def model(drawn):
    """The true model, on the first 1,000 rows."""
    return vb.VMEM(drawn[0][:1000], vb.Spec(**simulation.ONE_LAG), returns=drawn[1])


@pytest.fixture(scope="session")
def truth(model):
    return model.fix(simulation.ASYMMETRIC)


@pytest.fixture(scope="session")
def fit(model):
    return model.fit()


@pytest.fixture(scope="session")
def posterior(model):
    return model.sample(random_seed=0, progressbar=False)


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    # Even without a dashboard the scheduler takes a port. Any free one lets two tests run at once.
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        yield cluster


@pytest.fixture(autouse=True)
def numpys_global_generator_is_left_alone(request):
    """Hypothesis and Dask draw from it themselves, so their tests are exempt."""
    before = np.random.get_bit_generator().state
    yield
    if not (hasattr(request.function, "hypothesis") or "cluster" in request.fixturenames):
        np.testing.assert_equal(np.random.get_bit_generator().state, before)
