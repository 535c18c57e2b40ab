"""Turns what the batches recorded into estimates with error bars."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import linear, results
from ..ensemble import statistics, timing
from ..errors import UnstableError
from ..linear import comb
from .batch import Plan, Record

CLIPPED_WARNING = 0.01


def measured(plan: Plan, record: Record) -> np.ndarray:
    """The time that each replica measured."""
    return record.steps.sum(1) * plan.schedule.dt


def estimates(plan: Plan, record: Record) -> tuple[results.Variables, list[str]]:
    equations, model = plan.equations, plan.equations.model
    if not equations.noise:
        return _mean_field(plan, record)
    spectrum, error = statistics.estimate(model.vehicles * record.squares, record.samples)
    variables: results.Variables = {
        "spectrum": (("lane", "k"), spectrum),
        "spectrum_stderr": (("lane", "k"), error),
    }
    tail, notes = _tail(plan)
    if equations.comb:
        variables |= _cross_modes(plan, record, spectrum)
    else:
        lanes = _resolved(plan, record) + tail * record.samples[..., None]
        lane_slowdown, lane_error = statistics.estimate(lanes, record.samples)
        variables |= results.velocities(model, lane_slowdown)
        variables |= results.velocity_errors(
            lane_error, statistics.estimate(lanes.mean(-1), record.samples)[1]
        )
        variables["slowdown_tail"] = tail.mean()

    mean, error = statistics.estimate(_headline(plan, record, tail), record.samples)
    precision = float(error / abs(mean)) if mean else 0.0
    notes += timing.run_notes(
        model, plan.schedule, measured(plan, record), precision, not plan.start.settled
    )

    points = plan.points * max(equations.edges(), 1)
    share, error = statistics.estimate(record.clipped / points, record.steps)
    variables |= {"clipped_share": share, "clipped_share_stderr": error}
    if share > CLIPPED_WARNING:
        notes.append(
            f"The noise's variance was clipped at zero on {share:.1%} of "
            "grid points, so the SDE is "
            "near the end of its validity. Lower modes (now "
            f"{equations.modes}), or trust the particles."
        )
    return variables, notes


def _resolved(plan: Plan, record: Record) -> np.ndarray:
    """Each lane's slow-down from |k| <= M, summed over the samples of each block."""
    model = plan.equations.model
    return model.vehicles * record.squares @ linear.slowdown_weights(model, plan.equations.modes)


def _tail(plan: Plan) -> tuple[np.ndarray, list[str]]:
    """Each lane's slow-down from |k| > M, by the linear theory."""
    model, modes = plan.equations.model, plan.equations.modes
    if plan.equations.comb or not plan.equations.noise:
        return np.zeros(model.lanes), []
    try:
        lag, share, said = linear.means.stationary(model)
        whole, notes = lag / share, list(said)
    except UnstableError:
        return np.zeros(model.lanes), [
            f"Uniform flow is unstable, so theory supplies no tail: the slow-down counts only "
            f"modes up to {modes}."
        ]
    return whole - linear.spectrum(model, modes) @ linear.slowdown_weights(model, modes), notes


def _headline(plan: Plan, record: Record, tail: np.ndarray) -> np.ndarray:
    """Block sums of the number that the checks compare: the slow-down, where there is one."""
    if plan.equations.comb:
        return plan.equations.model.vehicles * record.squares.mean((-2, -1))
    if not plan.equations.noise:
        return _lost_flow(plan, record).sum(-1) * 2 * np.pi
    return _resolved(plan, record).mean(-1) + tail.mean() * record.samples


def change(
    name: str, plan: Plan, record: Record, twin: Plan, other: Record, factor: float
) -> results.Variables:
    """How far the run lies above its twin on the same noise."""
    difference = _headline(plan, record, _tail(plan)[0]) - _headline(twin, other, _tail(twin)[0])
    mean, error = statistics.estimate(factor * difference, record.samples)
    return {name: mean, f"{name}_stderr": error if plan.equations.noise else 0.0}


def _lost_flow(plan: Plan, record: Record) -> np.ndarray:
    """Block sums of φ_0 − q_0 = 2π Σ_k Re K_k |φ_k|² for each lane."""
    model = plan.equations.model
    mean = 1 / (2 * np.pi * model.lanes)
    uniform = model.beta * mean * (mean * record.samples[..., None] + 2 * record.mass)
    return uniform + mean * _resolved(plan, record)


def _mean_field(plan: Plan, record: Record) -> tuple[results.Variables, list[str]]:
    model = plan.equations.model
    lost = _lost_flow(plan, record).sum((0, 1))
    mass = record.samples.sum() / (2 * np.pi * model.lanes) + record.mass.sum((0, 1))
    empty = mass < 1e-12 * mass.sum()
    notes = ["A lane stays empty, so the velocity there is undefined (NaN)."] if empty.any() else []
    lane_velocity = 1 - lost / np.where(empty, np.nan, mass)
    return {
        "velocity": 1 - lost.sum() / mass.sum(),
        "lane_velocity": ("lane", lane_velocity),
    }, notes


def _cross_modes(plan: Plan, record: Record, spectrum: np.ndarray) -> results.Variables:
    model, modes = plan.equations.model, plan.equations.modes
    cross = model.vehicles * record.cross
    (real, real_error), (imag, imag_error) = (
        statistics.estimate(part, record.samples) for part in (cross.real, cross.imag)
    )
    partners = np.abs(comb.partners(comb.teeth(model), modes))
    other = spectrum[:, np.minimum(partners, modes)] * (partners <= modes)
    modulus = comb.correlation(real + 1j * imag, spectrum, other)
    # An upper estimate: the error of the whole complex number, on the correlation's scale.
    error = comb.correlation(np.minimum(np.hypot(real_error, imag_error), 1e100), spectrum, other)
    return comb.variables((), real, imag, modulus) | comb.variables(
        (), real_error, imag_error, error, "_stderr"
    )


def states(plan: Plan, record: Record) -> tuple[results.Variables, dict[str, Any]]:
    """The final density, and whatever was saved. On a comb, the teeth are left out."""
    mean = 1 / (2 * np.pi * plan.equations.model.lanes)

    def density(modes: np.ndarray) -> np.ndarray:
        return mean + np.fft.irfft(modes, plan.points, norm="forward")

    variables: results.Variables = {
        "final_density": (("replica", "lane", "x"), density(record.final))
    }
    coords = {"x": 2 * np.pi * np.arange(plan.points) / plan.points}
    variables |= plan.start.record(plan.equations.model)
    if plan.schedule.save_every is not None:
        frames, dims = record.frames[:, : record.saved.min()], ("replica", "time", "lane")
        real = frames.real.copy()
        real[..., 0] += mean
        variables["density"] = ((*dims, "x"), density(frames))
        variables["mode_real"] = ((*dims, "k"), real)
        variables["mode_imag"] = ((*dims, "k"), frames.imag.copy())
        coords["time"] = plan.schedule.times(frames.shape[1])
    return variables, coords
