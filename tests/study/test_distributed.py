import json
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from conftest import cli_json, command, write
from test_study import stored, wait_until

import hsbench
from hsbench.study import _executors

METHOD = """
    import time, hsbench, rules

    @hsbench.method("mine")
    def mine(oracle, x):
        time.sleep(0.15)
        while True:
            x = x - rules.step(oracle) * oracle.gradient(x)
            yield x
"""


def end(process):
    with suppress(psutil.Error):
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.Error):
                member.kill()
    process.wait()


@pytest.fixture
def cluster(tmp_path_factory):
    """The address of a real scheduler on loopback, in a folder of its own, and a function that adds a worker."""
    elsewhere, processes = tmp_path_factory.mktemp("cluster"), []
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def start(*arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        line = [Path(sys.executable).with_name("dask"), *arguments, *local]
        processes.append(subprocess.Popen(line, cwd=elsewhere, stderr=subprocess.DEVNULL))
        return processes[-1]

    start("scheduler", "--port", str(port), "--scheduler-file", "ready")
    wait_until((elsewhere / "ready").exists)
    address = f"tcp://127.0.0.1:{port}"
    yield address, lambda *more: start("worker", address, "--nthreads", "1", *more)
    for process in processes:
        end(process)


def test_serial_parallel_and_distributed_runs_agree_though_a_worker_is_killed(cluster):
    address, add_worker = cluster
    add_worker()
    victim = add_worker("--no-nanny")
    write("mine/method.py", METHOD)
    write("mine/rules.py", "def step(oracle):\n    return oracle.rng.uniform(0.5, 1) / oracle.constants.L\n")
    study = "compare", "mine/method.py", "-pchain-cosh:d=4", "-mmine", "-mrestarted-acd", "--seeds=16"
    serial, parallel = (cli_json(*study, f"--jobs={jobs}", f"--out=jobs-{jobs}") for jobs in (1, 2))
    with subprocess.Popen(command(*study, "--scheduler", address, "--json"), stdout=subprocess.PIPE) as driver:
        wait_until(lambda: stored() >= 6 and psutil.Process(victim.pid).children())
        # From here on no worker could import the user's files, even through the driver's path.
        Path("mine").rename("moved")
        end(victim)
        assert stored() < 32
        distributed = json.loads(driver.communicate(timeout=200)[0])
    counts = [
        [(r["method"], r["seed"], r["status"], r["calls"]) for r in rows] for rows in (serial, parallel, distributed)
    ]
    assert counts[0] == counts[1] == counts[2]
    assert (driver.returncode, {row["status"] for row in distributed}) == (0, {"reached"})


def test_a_cluster_without_workers_does_not_hang(cluster, monkeypatch):
    monkeypatch.setattr(_executors, "PATIENCE", 1)
    with pytest.raises(hsbench.InputError, match="no worker"):
        hsbench.compare("spiky", "adgd", seeds=1, scheduler=cluster[0])


def test_a_scheduler_that_is_not_there_is_named(monkeypatch):
    monkeypatch.setattr(_executors, "_CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(hsbench.InputError, match="cannot reach a dask scheduler"):
            hsbench.compare("spiky", "adgd", seeds=1, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
