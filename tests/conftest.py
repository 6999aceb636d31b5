import gc
import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import uhgf_jax as hgf

# The suite's time goes to tracing and compiling. The matrix in tests/runtime runs with XLA's own defaults.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=1")
gc.set_threshold(100_000, 20, 100)
jax.config.update("jax_enable_x64", True)
matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache_folder(tmp_path_factory):
    os.environ["XDG_CACHE_HOME"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("UHGF_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data sets: set UHGF_DATA (see docs/validation.md)")
    return Path(folder)


@pytest.fixture(scope="session")
def paper_series(data):
    return hgf.read_trials(data / "paper_series/suff_stat.csv", inputs=1).inputs


@pytest.fixture(scope="session")
def series():
    """The paper's own series where it is at hand, otherwise one with the same regimes."""
    path = Path(os.environ.get("UHGF_DATA", "")) / "paper_series/suff_stat.csv"
    return (hgf.read_trials(path, inputs=1) if path.exists() else hgf.example_series()).inputs


@pytest.fixture
def strict_broadcasting():
    with jax.numpy_rank_promotion("raise"):
        yield
