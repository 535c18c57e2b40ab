"""On the comb, the covariance ⟨ξ_k conj(ξ_l)⟩ of each mode with its partners, l = k − n × shift."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import results
from ...ensemble import statistics
from ...linear import comb
from ...results import Variables
from ..equations import spectrum_scale
from ..plan import Plan
from . import base
from .base import Samples, SpectrumSums

_HUGE = 1e100  # stands in for the infinite error of a single batch, so that no ratio is NaN


class CrossModes(base.Observer):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        self._teeth, self._modes = comb.teeth(plan.model), plan.equations.modes
        self._partners = comb.partners(self._teeth, self._modes)  # (k, shift): l
        self._sums = np.zeros((*plan.blocks, plan.model.lanes, *self._partners.shape), complex)

    def observe(self, samples: Samples) -> None:
        weights = base.time_weights(self.plan, samples.steps)
        blocks, d = self.plan.block_of(samples.steps), samples.snapshots.d
        # conj(d_l) for l = −M ... M, and then a 0 for the partners that lie beyond the cutoff
        conjugates = np.concatenate([d[..., :0:-1], d.conj(), np.zeros_like(d[..., :1])], -1)
        places = np.where(np.abs(self._partners) <= self._modes, self._partners + self._modes, -1)
        for shift in range(places.shape[1]):
            partners = conjugates[..., places[:, shift]]
            for block in np.unique(blocks):
                here = blocks == block
                self._sums[samples.replicas, block, ..., shift] += np.einsum(
                    "t,rtjk,rtjk->rjk", weights[here], d[:, here], partners[:, here]
                )

    def estimates(self, spectrum: SpectrumSums) -> Variables:
        sums = spectrum_scale(self.plan.model) * self._sums
        covariance, error = statistics.complex_estimate(sums, spectrum.time)
        own = statistics.estimate(*spectrum).mean
        partners = np.abs(self._partners)
        of_partner = np.where(partners <= self._modes, own[:, partners.clip(max=self._modes)], 0.0)
        correlation = comb.correlation(covariance, own, of_partner)
        # An upper estimate: the error of the whole complex number, on the correlation's scale.
        its_error = comb.correlation(np.minimum(np.abs(error), _HUGE), own, of_partner)
        variables = results.labelled("mode_covariance", covariance, error)
        return variables | results.labelled("mode_correlation", correlation, its_error)

    def coordinates(self) -> dict[str, Any]:
        return comb.coordinates(self._teeth, self._modes)
