import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.own_models import Forgetting
from uhgf_jax._cli.main import main
from uhgf_jax._models import likelihood
from uhgf_jax._runtime import cache, cache_keys, programs
from uhgf_jax._runtime.pinning import Pinned
from uhgf_jax._runtime.versions import enable_x64

ROOT = str(Path(__file__).parents[2])
TRACES = []


def scaled(model, x):
    TRACES.append(x)
    return x * model.value.default_params["rate" if isinstance(model.value, Forgetting) else "learning_rate"]


def as_a_new_process(model=None):
    """The result, and whether it had to be traced."""
    TRACES.clear()
    return float(programs.Program(scaled)(Pinned(model or hgf.RescorlaWagner()), 10.0)), bool(TRACES)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with programs.cache_for_now():
        yield tmp_path / "uhgf-jax"


def test_a_kept_program_is_not_traced_again_and_is_private(folder):
    assert [as_a_new_process(), as_a_new_process()] == [(3.0, True), (3.0, False)]
    assert {path.stat().st_mode & 0o077 for path in (folder, *folder.glob("*.program"))} == {0}
    folder.chmod(0o777)
    assert hgf.enable_cache() is None


@pytest.mark.parametrize(
    "damage", [lambda x: b"", lambda x: x[:-100], lambda x: x[:900] + bytes([x[900] ^ 1]) + x[901:]]
)
def test_a_damaged_entry_costs_only_time_and_is_replaced(folder, damage):
    as_a_new_process()
    (entry,) = folder.glob("*.program")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [as_a_new_process(), as_a_new_process()] == [(3.0, True), (3.0, False)]


def test_a_folder_that_cannot_be_written_costs_only_time(folder, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    (folder / "file").touch()
    monkeypatch.setattr(cache.os, "open", refuse)  # root would ignore the folder's mode
    assert as_a_new_process() == as_a_new_process() == (3.0, True)
    assert hgf.enable_cache(folder / "file/below") is None


def test_an_edited_model_never_gets_its_old_program(folder, monkeypatch):
    assert [as_a_new_process(Forgetting()), as_a_new_process()] == [(3.0, True)] * 2
    monkeypatch.setattr(Forgetting, "default_params", {"rate": 0.5})
    monkeypatch.setattr(hgf.RescorlaWagner, "_rates", property(lambda self: {"learning_rate": 0.7}))
    assert [as_a_new_process(Forgetting()), as_a_new_process()] == [(5.0, True), (7.0, True)]


def test_the_key_follows_the_source_jax_the_processor_and_the_precision(tmp_path, monkeypatch):
    def key():
        cache_keys._installation.cache_clear()
        cache_keys.library_source.cache_clear()
        return cache_keys.program_key("f", jax.tree.structure(Pinned(hgf.binary_hgf())), ())

    keys = [key()]
    with monkeypatch.context() as patch:
        for owner, name, value in [
            (cache_keys, "_ROOT", tmp_path),
            (jax, "__version__", "0"),
            (cache_keys, "_processor", str),
        ]:
            patch.setattr(owner, name, value)
            keys.append(key())
        (tmp_path / "edited.py").touch()
        keys.append(key())
    with enable_x64(False):
        keys.append(key())
    assert len(set(keys)) == 6 and key() == keys[0]
    assert cache_keys.program_key("f", jax.tree.structure(dist.Normal()), ()) is None


def test_many_jobs_at_once_read_only_whole_entries_within_the_bound(folder, monkeypatch, capsys):
    monkeypatch.setattr(cache, "MOST_BYTES", 1_000_000)
    (folder / "notes.txt").write_text("not ours")

    def job(number):
        store, key = cache.Cache(folder), str(number % 20)
        store.write(key, key.encode() * 100_000)
        return store.read(key) in (None, key.encode() * 100_000)

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(job, range(200)))
    assert job(0) and 500_000 < sum(path.stat().st_size for path in folder.glob("*.p*")) <= 1_000_000
    assert main(["cache", "--clear"]) == 0 and "0 programs" in capsys.readouterr().out
    assert {path.name for path in folder.rglob("*")} == {"notes.txt", "jax"}


def command(tmp_path, *arguments, **environment):
    environment |= {"XDG_CACHE_HOME": str(tmp_path), "PYTHONPATH": ROOT}
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=tmp_path,
        env=os.environ | environment,
        stderr=subprocess.PIPE,
        text=True,
    )


FIT = ["-m", "uhgf_jax", "fit", "u.txt", "--levels", "2", "--no-plots", "--out", "out", "--overwrite"]


def test_the_next_person_compiles_nothing_and_gets_the_right_numbers(tmp_path):
    entries = []
    for seed, inputs in enumerate([reversals(40), np.r_[reversals(200), np.nan, 1]]):
        np.savetxt(tmp_path / "u.txt", inputs)
        child = command(tmp_path, *FIT, PYTHONHASHSEED=str(seed))
        assert "rror" not in child.communicate()[1] and child.returncode == 0
        entries.append(set((tmp_path / "uhgf-jax").rglob("*")))
    assert entries[0] == entries[1] and len(entries[0]) > 3
    row = pd.read_csv(tmp_path / "out/parameters.csv").iloc[0]
    assert_close(row["log_joint"], hgf.log_joint(hgf.binary_hgf(2), {"omega_x2": row["omega_x2"]}, inputs))


@pytest.mark.parametrize("delay", [0.0, 0.4, 1.2])
def test_ctrl_c_exits_with_130_and_writes_nothing(tmp_path, delay):
    np.savetxt(tmp_path / "u.txt", reversals(40))
    # The parser is made just after the signal is taken over, however slowly this machine starts Python.
    code = "import sys, uhgf_jax._cli.main as m; f = m.make_parser; "
    code += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "  # a background job ignores it
    code += "m.make_parser = lambda: print(file=sys.stderr) or f(); m.main()"
    child = command(tmp_path, "-c", code, *FIT[2:])
    child.stderr.readline()
    time.sleep(delay)
    child.send_signal(signal.SIGINT)
    assert "Traceback" not in child.communicate()[1] and child.returncode == 130
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("flags", ["--help", "--version", "fit x --out o --inptu u", "cache"])
def test_help_and_mistakes_do_not_import_jax(tmp_path, flags):
    imported = command(tmp_path, "-X", "importtime", "-m", "uhgf_jax", *flags.split()).communicate()[1].split()
    assert "argparse" in imported and "jax" not in imported and "numpy" not in imported


def test_a_kept_trace_serves_the_users_own_jit_under_every_transformation(folder, monkeypatch):
    inputs, omegas = reversals(1300), np.array([-3.0, -1.0])

    def results(*transforms):
        def score(omega):
            return hgf.log_likelihood(hgf.binary_hgf(2), {"omega_x2": omega[0], "variance0_x2": 1.0}, inputs)

        return [jax.jit(transform(score))(omegas) for transform in transforms]

    every = jax.value_and_grad, jax.hessian, lambda f: f, lambda f: lambda x: jax.vmap(jax.grad(f))(x[:, None])
    every += (lambda f: lambda x: f(x) + jax.lax.map(f, x[:, None] * x).sum() + f(x.astype("float32")),)
    kept = results(*every)
    monkeypatch.setattr(likelihood, "score_series", None)  # tracing would now fail
    assert_close(results(jax.value_and_grad), kept[:1])
    monkeypatch.undo()
    monkeypatch.setattr(programs, "_cache", None)
    assert_close(kept, results(*every))
