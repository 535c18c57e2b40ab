"""Times each solver's step, and scales it by the largest step that is accurate enough."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import fluctlanes as fl
from fluctlanes.plot import style

from .. import OUT, spde
from ..measure import Row, best, duration, figures, one_core, seconds
from ..precision import cost_of_precision
from . import bias, with_diffrax, with_pypde, with_sdeint
from .equations import DEFAULT, LONG, Problem

_ALLOWED, _TIME, _STEPS, _DT = 0.005, 100, 1000, 0.002
_GOOD = 0.001  # the precision of `cost_of_precision`
_OURS = ("fluctlanes", bias.OURS)
_PEERS: dict[tuple[str, str], Any] = {
    ("diffrax", "Heun"): with_diffrax.sample,
    ("diffrax", "Euler"): with_diffrax.sample,
    ("py-pde", "Euler"): with_pypde.sample,
    ("sdeint", "Heun"): with_sdeint.sample,
    ("sdeint", "Euler"): with_sdeint.sample,
}
Biases = dict[tuple[str, float], tuple[float, float]]


def rows() -> Iterator[Row]:
    with one_core():  # before JAX starts its threads
        _check_same_paths()
        costs, compiling = _costs()
        biases = bias.measure(LONG)
        yield _to_a_precision(DEFAULT, bias.measure(DEFAULT))
        yield _to_a_precision(LONG, biases)
    _draw(costs, biases)
    steps = {name: _largest_step(biases, name[1], _ALLOWED) for name in costs}
    times = {name: costs[name] * _TIME / steps[name] for name in costs}
    ranked = sorted(_PEERS, key=lambda name: times[name])
    for name in ranked:
        gain, fastest = times[name] / times[_OURS], name == ranked[0]
        extra = f" (and {duration(compiling[name])} to compile)" if name[0] == "diffrax" else ""
        ours = f"SDE: to T = {_TIME} with bias under 0.5%; dt = {steps[_OURS]:g}, "
        yield Row(
            ours + duration(times[_OURS]) if fastest else "The same",
            f"{', '.join(name)}: dt = {steps[name]:g}, {duration(times[name])}{extra}",
            f"{figures(gain)}× faster; {figures(costs[name] / costs[_OURS])}× for one step",
        )


def _to_a_precision(problem: Problem, biases: Biases) -> Row:
    """Our default run against the plain average, at the peer's longest step that is as accurate.

    That average has the same variance whoever takes the steps, so ours measures it. Neither side
    counts its burn-in, or compiling.
    """
    model, length, seeds = problem.model, 20_000 / problem.model.vehicles, range(6)
    simulate = partial(fl.spde.simulate, replicas=spde.REPLICAS, duration=length)
    settled = simulate(model, seed=0, progress=False)
    ours = sum(cost_of_precision(simulate, model, initial=settled, seed=s) for s in seeds)
    plain = (simulate(model, initial=settled, seed=s, control=False, progress=False) for s in seeds)
    needed = sum(length * float(run.slowdown_stderr / run.slowdown / _GOOD) ** 2 for run in plain)

    dt, start = _largest_step(biases, "Heun", _GOOD), problem.start(spde.REPLICAS)
    step = best(
        {
            "ours": partial(spde.run, model, _DT, 8 * _STEPS),
            "theirs": partial(with_diffrax.sample, "Heun", _DT, _STEPS, start, problem),
        },
        rounds=3,
    )
    theirs = step["theirs"] / _STEPS * needed / dt
    return Row(
        f"SDE, N = {model.vehicles}: a slow-down with error bar and bias of 0.1% at most; "
        f"{duration(ours / len(seeds))}",
        f"diffrax, Heun, with the plain average: dt = {dt:g}, {duration(theirs / len(seeds))}",
        f"{figures(theirs / ours)}× faster, with the control variate, which diffrax is not given; "
        f"{figures(8 * step['theirs'] / step['ours'])}× for one step",
    )


def _check_same_paths() -> None:
    """A scheme's bias is measured once, with diffrax, so the others must take the same steps."""
    increments = math.sqrt(_DT) * np.random.default_rng(1).standard_normal((20, 2, LONG.points))
    for (library, scheme), sample in _PEERS.items():
        if library != "diffrax":
            expected = with_diffrax.follow(LONG, scheme, _DT, LONG.start(2), increments)
            np.testing.assert_allclose(sample(scheme, _DT, 20, LONG.start(2)), expected, atol=1e-13)


def _costs() -> tuple[dict[Any, float], dict[Any, float]]:
    """Seconds for a step of all replicas, and for compiling."""
    jobs: dict[Any, Any] = {_OURS: partial(spde.run, spde.MODEL, _DT, 4 * _STEPS)}
    shares = {_OURS: 4.0}
    for name, sample in _PEERS.items():
        replicas = 1 if name[0] == "sdeint" else spde.REPLICAS  # it takes them one by one
        jobs[name] = partial(sample, name[1], _DT, _STEPS, LONG.start(replicas))
        shares[name] = replicas / spde.REPLICAS
    first = {name: seconds(job) for name, job in jobs.items()}
    times = best(jobs, rounds=5)
    costs = {name: time / (_STEPS * shares[name]) for name, time in times.items()}
    return costs, {name: first[name] - time for name, time in times.items()}


def _curve(biases: Biases, scheme: str) -> np.ndarray:
    """Rows (dt, |bias|, standard error), up to the first step that diverged."""
    curve = np.array([(dt, abs(b), error) for (s, dt), (b, error) in biases.items() if s == scheme])
    return curve[np.logical_and.accumulate(np.isfinite(curve[:, 1]))]


def _largest_step(biases: Biases, scheme: str, allowed: float) -> float:
    dt, size, _ = _curve(biases, scheme).T
    largest = dt[np.logical_and.accumulate(size < allowed)][-1]
    if largest == max(step for name, step in biases if name == scheme):
        raise AssertionError(f"{scheme} may allow a larger step than any that was tried")
    return float(largest)


def _draw(costs: dict[Any, float], biases: Biases) -> None:
    figure = Figure(figsize=(6.4, 4.6), layout="constrained")
    ax = figure.subplots()
    for index, (name, cost) in enumerate(costs.items()):
        dt, size, error = _curve(biases, name[1]).T
        label = ", ".join(name)
        style.points(ax, cost * _TIME / dt, size, error, index, label, ls="-", lw=1, mfc=None)
    ax.axhline(_ALLOWED, **style.GUIDE)
    explanation = f"dashed: a bias of {_ALLOWED:.1%}, at which the times are compared"
    ax.text(0.5, 0.96, explanation, transform=ax.transAxes, ha="center", va="top", color=style.GREY)
    ax.set(xscale="log", xlabel=f"seconds on one core to take 32 replicas to $T={_TIME}$")
    ax.set(yscale="log", ylabel="bias of the slow-down", ylim=(3e-5, 0.03))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_major_formatter(style.per_cent)
    title = "127 modes, two lanes; each point is one length of step; bars are 95% intervals"
    ax.set_title(title, fontsize="small")
    figure.legend(frameon=False, fontsize="small", loc="outside lower center", ncols=3)
    figure.savefig(OUT / "error_time.png", dpi=200)
