"""The public sweep: makes the points, takes what the store has, runs the rest, combines them."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from .. import checks, interrupts, results
from ..ensemble import seeds, threads
from ..ensemble.progress import bar
from ..errors import InputError
from ..model import Model, check_model
from ..model.parameters import scales_of
from ..results import conversion, inputs, storage, texts
from . import combine, execution, points, solvers
from .points import INTERRUPTED, Failure, Outcome, Point
from .store import Store

_LOG = logging.getLogger("fluctlanes")


def sweep(
    solver: Callable[..., xr.Dataset],
    model: Model,
    grid: Mapping[str, Any],
    *,
    seed: int | None = None,
    store: storage.PathLike | None = None,
    executor: Any = None,
    workers: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xr.Dataset:
    """Run a solver at every point of a grid of model parameters and numerical options.

    A point that fails is recorded, with NaN for its numbers and a warning, and the rest go on.
    After Ctrl-C the result holds the points that had finished, and ``attrs["complete"]`` is 0.

    Parameters
    ----------
    solver : function
        :func:`validate`, or any function of ``theory``, ``moments``, ``particles`` or ``spde``.
    model : Model
        Gives the parameters that are not swept, as in :meth:`Model.replace`.
    grid : dict
        The values of each swept parameter, ``kernel`` and those of a :class:`Road` included, and
        of any of the solver's options ``dt``, ``modes``, ``cutoff``, ``duration``, ``burn_in``,
        ``replicas``, ``save_every``, ``precision`` and ``tolerance``. Every combination is a
        point. If :meth:`Units.model` made the model, its names serve too, such as
        ``density_per_km``, and so does ``duration_s``. The dimension is then still the model's
        own, with a coordinate under the name given.
    seed : int, optional
        A point's seed follows from this, its model and its numerical options, not from its
        place in the grid or where it runs. One is drawn and recorded if left out, and kept in
        the `store`.
    store : str or path, optional
        A folder that receives each point as it finishes. Points found there with the same
        solver, model, options, seed and release are not run again.
    executor : distributed.Client or concurrent.futures.Executor, optional
        Where the points run, costliest first. The default is this machine's cores.
    workers : int, optional
        The cores of the whole sweep, by default all. With an `executor`, the threads of each
        point, by default 1.
    progress : bool
        Show a bar in a terminal or notebook, if the run is long.
    **options
        Passed to the solver at every point. With such a model, ``duration_s``, ``lags_s``,
        ``distances_m`` and ``speeds_kmh`` give those options in physical units.

    Returns
    -------
    xarray.Dataset
        The solver's variables, led by a dimension for each swept parameter. Lanes, modes, lags,
        bins and frames that a point does not have are NaN; final states are left out.
        ``point_status`` is "ok", "failed" or "interrupted", and ``point_reason`` says why.
        ``point_seed``, and the JSON texts ``point_options`` and ``point_warnings``, record its run.

    Raises
    ------
    InputError
        If a value in the grid is not allowed, or the solver refuses its options at every point.
    FluctlanesError
        If the store cannot be written, as on a full disk. The same call then resumes.

    Examples
    --------
    >>> result = fl.sweep(fl.theory.predict, fl.Model(), {"lanes": [2, 3], "rate": [0.1, 1, 10]})
    >>> result.lane_slowdown.dims
    ('lanes', 'rate', 'lane')
    >>> print(f"{result.slowdown.sel(lanes=2, rate=1):.7f}")
    0.0700970
    """
    name = solvers.name_of(solver)
    check_model(model)
    with texts.errors_in(scales_of(model)):
        checked = points.checked_grid(name, model, grid)
        jobs = points.points(name, model, checked, inputs.solver_options(model, options))
    axes = checked.axes
    settings = {key: value for key, value in jobs[0].settings.items() if key not in axes}
    execution.check_executor(executor)
    workers = 1 if workers is None and executor is not None else threads.resolve_workers(workers)
    progress = checks.flag("progress", progress)
    root: int | None = seeds.resolve(seed)
    folder = None if store is None else Store(store)
    if not solvers.is_random(name, settings):
        root = None
    elif folder and seed is None:
        root = folder.seed()
    if root is not None:
        jobs = [points.seeded(point, root) for point in jobs]

    outcomes: list[Outcome] = [INTERRUPTED] * len(jobs)
    with contextlib.suppress(KeyboardInterrupt):
        if folder:
            _recall(folder, jobs, outcomes)
        _complete(jobs, outcomes, folder, executor, workers, progress)
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    if sum(failure.kind == "refused" for failure in failures) == len(jobs):
        with texts.errors_in(scales_of(model)):
            raise InputError(failures[0].reason)

    # The points have said for themselves whether traffic runs backwards; NaN keeps that quiet.
    labelled = results.dataset(
        "sweep",
        model,
        {"solver": name, "grid": axes, **({} if root is None else {"seed": root}), **settings},
        {"equispaced_velocity": np.nan},
        notes=[*checked.notes, *combine.notes(jobs, outcomes)],
        complete=not any(failure.kind in ("interrupted", "lost") for failure in failures),
    )
    result = combine.stack(axes, outcomes).assign(combine.records(axes, jobs, outcomes))
    for axis, keyword in checked.typed.items():
        values = points.typed_values(model, checked, axis)
        result.coords[keyword] = conversion.physical_label(keyword, axis, values)
    return result.assign_attrs(labelled.attrs)


def _recall(folder: Store, jobs: Sequence[Point], outcomes: list[Outcome]) -> None:
    for index, point in enumerate(jobs):
        with interrupts.held():
            found = None if point.refusal else folder.read(point)
            if found is not None:
                outcomes[index] = found
                combine.check_size(found.nbytes / 8, len(jobs))
    done = sum(outcome is not INTERRUPTED for outcome in outcomes)
    _LOG.info("%s has %d of the %d points.", folder.folder, done, len(jobs))


def _complete(
    jobs: Sequence[Point],
    outcomes: list[Outcome],
    folder: Store | None,
    executor: Any,
    workers: int,
    progress: bool,
) -> None:
    """Fill in the outcomes that are missing."""
    costs = {
        index: solvers.cost(point.solver, point.model, point.options)
        for index, point in enumerate(jobs)
        if outcomes[index] is INTERRUPTED
    }
    done, total = 0.0, sum(costs.values())

    def deliver(index: int, outcome: Outcome) -> None:
        nonlocal done
        with interrupts.held():
            outcomes[index] = outcome
            done += costs[index]
            if not isinstance(outcome, Failure):
                if folder:
                    folder.write(jobs[index], outcome)
                combine.check_size(outcome.nbytes / 8, len(jobs))

    ordered = {index: jobs[index] for index in sorted(costs, key=lambda index: -costs[index])}
    with _announcing(jobs, progress), bar(f"sweep of {len(costs)} points", progress) as report:
        execution.run(ordered, executor, workers, deliver, lambda: report(done / total))


def _announcing(jobs: Sequence[Point], progress: bool) -> contextlib.AbstractContextManager[None]:
    """The points run silently, so the sweep says if they have to compile."""
    if jobs[0].solver not in solvers.SIMULATORS:
        return contextlib.nullcontext()
    from ..ensemble import compiling  # which loads Numba

    return compiling.announced(progress)
