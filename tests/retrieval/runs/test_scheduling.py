"""A cluster that has no workers, at first or later."""

import threading
import time

import dask.distributed

from retrieval.runs import _scheduling


def test_a_run_says_that_it_waits_for_workers_and_then_goes_on(monkeypatch, caplog):
    monkeypatch.setattr(_scheduling, "_WATCH_SECONDS", 0.02)
    layout = {"n_workers": 0, "processes": False, "dashboard_address": None}
    layout |= {"protocol": "tcp://", "host": "127.0.0.1"}
    results = {}

    def add_a_worker(warnings):
        deadline = time.monotonic() + 20
        while caplog.text.count("has no workers") < warnings and time.monotonic() < deadline:
            time.sleep(0.01)
        cluster.scale(1)

    with (
        dask.distributed.LocalCluster(**layout) as cluster,
        _scheduling.scheduler_for(cluster.scheduler_address, None) as scheduler,
    ):
        for count in (1, 2):
            adding = threading.Thread(target=add_a_worker, args=[count])
            adding.start()
            scheduler.run(time.sleep, [count / 5], results.__setitem__)
            adding.join()
            assert caplog.text.count(f"`dask worker {cluster.scheduler_address}`") == count
            cluster.scale(0)
    assert list(results) == [0.2, 0.4]
