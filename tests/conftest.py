import os
import signal
import threading
import time

import hypothesis
import pytest

os.environ["MPLBACKEND"] = "Agg"
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_word_of_compiling(monkeypatch):
    """Which test is the first to need a loop is a matter of chance."""
    from fluctlanes.ensemble import compiling

    monkeypatch.setattr(compiling, "_announce", lambda: None)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def interrupt_after(monkeypatch):
    """Sends a real Ctrl-C, or another signal, once a simulator's last task has had its turns."""
    from fluctlanes.ensemble import sizing, threads

    def arrange(turns, label=None, number=signal.SIGINT):
        def counted(task):
            for turn, fraction in enumerate(task, 1):
                if turn == turns:
                    signal.pthread_kill(threading.main_thread().ident, number)
                    time.sleep(0.2)  # lets the main thread see it before a short run can end
                yield fraction

        def run(tasks, workers, progress, name, run=threads.run):
            last = counted(tasks[-1]) if label in (None, name) else tasks[-1]
            return run([*tasks[:-1], last], workers, progress, name)

        monkeypatch.setattr(threads, "run", run)
        monkeypatch.setattr(sizing, "needs_pilot", lambda *_: False)  # which would take the signal

    # A job started in the background of a shell inherits an ignored SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield arrange
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
