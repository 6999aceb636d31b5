"""A real scheduler and two worker processes, which see neither the study's folder nor the user's files."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import uhgf_jax as hgf
from tests.study.test_staleness import files, write
from uhgf_jax._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write(folder := tmp_path_factory.mktemp("cluster"), set())
    text = (folder / "study.toml").read_text().replace('method = "map", starts = 2, max-steps = 500', "draws = 50")
    text = text.replace('effects = "group"', "").replace("hierarchy =", "#").replace("= 3 }", "= 3, model-agents = 3 }")
    (folder / "study.toml").write_text(text + 'learners.delta = { model = "rescorla-wagner" }\n')
    hgf.run_study(folder / "study.toml", folder / "here", progress=False)
    return folder


def test_any_executor_gives_the_same_files(folder):
    with ThreadPoolExecutor(2) as executor:
        hgf.Study.from_file(folder / "study.toml").run(folder / "threads", executor=executor, progress=False)
    assert files(folder / "threads") == files(folder / "here")


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_worker_does_not_hang(folder):
    study = hgf.Study.from_file(folder / "study.toml")
    study = hgf.Study(
        study.data["delta"], {"delta": study.models["delta"]}, fit=study.fit, recovery=False, checks=False
    )
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as executor:
        fit = study.run(executor=executor, progress=False).fits["delta"]
    assert list(fit.log_evidence) == list(hgf.load(folder / "here/models/delta/fit.json").log_evidence)


def test_a_cluster_gives_the_same_files_though_a_worker_is_killed(folder, monkeypatch):
    monkeypatch.setattr("sys.path", [place for place in sys.path if str(folder) not in place])
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        processes, killed, over = client.run(os.getpid), [], threading.Event()

        def kill_one_at_work():
            while (
                not (busy := [worker for worker, tasks in client.processing().items() if tasks]) and not over.is_set()
            ):
                time.sleep(0.05)
            for worker in busy[:1]:
                os.kill(processes[worker], signal.SIGKILL)
                killed.append(worker)

        (killer := threading.Thread(target=kill_one_at_work)).start()
        try:
            flags = ["--out", str(folder / "there"), "--scheduler", cluster.scheduler_address]
            assert main(["study", str(folder / "study.toml"), *flags]) == 0
        finally:
            over.set()
            killer.join()
    assert killed and files(folder / "there") == files(folder / "here")
