"""Jobs and sweeps on real Dask workers, all on loopback."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import distributed
import psutil
import pytest

from prewnpls import InputError, evaluate, run_experiment
from prewnpls.base.errors import MachineError
from prewnpls.base.monitor import SilentMonitor
from prewnpls.execution import cluster
from prewnpls.replay.calibration import span_edges
from tests.execution.long_study import checkpoints_of, wait_for
from tests.support import assert_same_tables


@pytest.mark.parametrize("pieces", [1, 3, 64])
def test_spans_cover_the_calibration_and_later_ones_are_shorter(pieces):
    edges = span_edges(868, pieces, 6500)
    assert len(edges) == pieces + 1
    assert edges[0] == 0
    assert edges[-1] == 868
    assert edges[1] - edges[0] >= edges[-1] - edges[-2]


def listening_addresses():
    """Of this process and its children."""
    addresses = set()
    for process in (psutil.Process(), *psutil.Process().children()):
        for connection in process.net_connections():
            if connection.status == psutil.CONN_LISTEN:
                addresses.add(connection.laddr.ip)
    return addresses


def test_a_local_cluster_gives_the_same_tables_on_loopback_only(long, command, monkeypatch):
    addresses = set()
    check = cluster.ClusterEngine.check

    def look_and_check(engine, *arguments):
        addresses.update(listening_addresses())
        check(engine, *arguments)

    monkeypatch.setattr(cluster.ClusterEngine, "check", look_and_check)
    shown = command("sweep", "--config", long.config, "--out", "run", "--no-report", "--workers", 2)
    long.assert_reproduced_in("run")
    assert addresses == {"127.0.0.1"}
    assert "Calibrating: 100%" in shown.err


def local_cluster(**options):
    return distributed.LocalCluster(threads_per_worker=1, **options, **cluster.LOOPBACK_ONLY)


def is_running(future):
    """If the work has failed, its error is raised here."""
    if future.done():
        future.result()
    return not future.done()


@pytest.mark.slow
def test_spans_on_a_scheduler_survive_a_killed_worker(long):
    with (
        local_cluster(n_workers=2) as local,
        local.get_client() as client,
        ThreadPoolExecutor(1) as pool,
    ):
        victim, _ = client.run(os.getpid).values()
        options = {"scheduler": local.scheduler_address, "workers": 6}
        sweep = pool.submit(run_experiment, long.config, out="run", report=False, **options)
        wait_for(lambda: checkpoints_of("calibration"), lambda: is_running(sweep))
        os.kill(victim, signal.SIGKILL)
        assert not checkpoints_of("scores")
        sweep.result()
    long.assert_reproduced_in("run")

    # The moments that the spans saved are the same too.
    later = long.config.parent / "sessions/session05.h5"
    adapted = evaluate("run", later, adapt=True)
    expected = evaluate(long.whole, later, adapt=True, out="expected")
    assert_same_tables(adapted, expected, ["sessions"])


@pytest.fixture
def client():
    """Of one worker in this process, which starts far sooner than one of its own."""
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "memory_limit": "100GB"}
    with local_cluster(**options) as local, local.get_client() as client:
        yield client


def test_a_path_that_a_worker_cannot_read_is_refused(client):
    engine = cluster.ClusterEngine(client, 1, 1)
    with pytest.raises(InputError, match=r"cannot read .*elsewhere.*all workers share"):
        engine.check([Path("elsewhere")], 0, SilentMonitor())


def test_a_worker_that_is_too_small_is_said(client):
    monitor = SilentMonitor()
    cluster.ClusterEngine(client, 1, 1).check([], 10**13, monitor)
    assert "A job may need 10000.0 GB" in monitor.notices[0]


@pytest.mark.slow
def test_a_paused_worker_then_none_and_then_a_lost_scheduler_are_said(client, monkeypatch):
    class Job:  # local, so that Dask sends its code
        work = 1

        def __call__(self, monitor, advance):
            return None

    def pause(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9

    def is_paused():
        return client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.running)

    def wait_for_notice(text):
        wait_for(lambda: text in " ".join(monitor.notices), lambda: is_running(work))

    monkeypatch.setattr(cluster, "_LOOK_SECONDS", 0.1)
    monitor = SilentMonitor()
    client.run(pause)
    wait_for(is_paused, lambda: True)
    with ThreadPoolExecutor(1) as pool:
        results = cluster.ClusterEngine(client, 1, 1).run("Waiting", [Job()], monitor)
        work = pool.submit(list, results)
        try:
            wait_for_notice("paused at its memory limit")
            client.cluster.scale(0)
            wait_for_notice("No worker is left")
        finally:
            client.cluster.sync(client.cluster.scheduler.close)
        with pytest.raises(MachineError, match="scheduler was lost"):
            work.result(120)


def test_a_scheduler_without_the_package_is_refused():
    bare = SimpleNamespace(run_on_scheduler=lambda release: None)
    with pytest.raises(InputError, match="scheduler itself lacks prewnpls"):
        cluster.ClusterEngine(bare, 1, 1).check([], 0, SilentMonitor())
