"""A point still runs, and can still be stopped, when Dask's private parts have changed."""

import sys
import threading
from types import SimpleNamespace

import pytest

from fluctlanes.studies import stopping


def worker(task, current=lambda: "key"):
    return SimpleNamespace(state=SimpleNamespace(tasks={"key": task}), get_current_task=current)


def stopped(worker, monkeypatch, *, give):
    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(get_worker=lambda: worker))
    monkeypatch.setattr(stopping, "_POLL", 0.001)
    order, stop = stopping.Order(), threading.Event()
    answers = iter([False, False, give])  # so that Dask is asked first
    monkeypatch.setattr(order, "given", lambda: next(answers, give))
    with order.obeyed(stop.set):
        return stop.wait(20)


@pytest.mark.parametrize(
    "changed",
    [object(), worker(object()), worker(object(), current=lambda thread: "key")],
    ids=["no state", "a task without one", "another signature"],
)
def test_an_order_is_obeyed_whatever_dask_has_become(changed, monkeypatch):
    assert stopped(changed, monkeypatch, give=True)


def test_a_task_that_dask_has_cancelled_is_stopped(monkeypatch):
    assert stopped(worker(SimpleNamespace(state="cancelled")), monkeypatch, give=False)
