"""The theory of other roads against a slow, plain version that shares no code with it."""

import functools

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.special
from support import label, unwarned

import fluctlanes as fl

pytestmark = unwarned  # some of these roads are awkward on purpose

#: Each shape of unit area, and its transform.
KERNELS = {
    "exponential": (lambda s: np.exp(-s), lambda q: 1 / (1 - 1j * q)),
    "gaussian": (
        lambda s: np.sqrt(2 / np.pi) * np.exp(-(s**2) / 2),
        lambda q: scipy.special.wofz(q / np.sqrt(2)),
    ),
    "(1+s)*exp(-s)": (
        lambda s: (1 + s) * np.exp(-s) / 2,
        lambda q: (2 - 1j * q) / (2 * (1 - 1j * q) ** 2),
    ),
    "triangular": (
        lambda s: 2 * np.maximum(1 - s, 0),
        lambda q: np.where(q, 2 * (1j * q - np.expm1(1j * q)) / np.where(q, q, 1) ** 2, 1),
    ),
}
slow = functools.partial(pytest.param, marks=pytest.mark.slow)
ALL_FOUR = {"change_time": 0.2, "lane_bias": 0.25, "speed_step": 0.5, "incentive": 1.5}
ROADS = [
    fl.Model(14, 2, 0.8, beta=4, m=2.5, lane_bias=-0.3, speed_step=0.7, incentive=3),
    slow(fl.Model(21, 2, 0.8, beta=4, m=1.5, kernel="gaussian", **ALL_FOUR)),
    slow(fl.Model(20, 3, 0.6, beta=5, m=1.2, kernel="(1+s)*exp(-s)", **ALL_FOUR)),
    slow(fl.Model(30, 4, 1.5, m=1.3, kernel="gaussian", incentive=4)),
    slow(fl.Model(20, 3, 2, m=2.4, change_time=0.4, incentive=0.8)),
    slow(fl.Model(24, 3, 1, m=1.7, kernel="triangular", lane_bias=0.4)),
    slow(fl.Model(3, 2, 1, beta=2, m=2, speed_step=-0.5, incentive=2)),  # under two a lane
    slow(fl.Model(20, 2, 0.01, lane_bias=-0.95, change_time=30)),
    slow(fl.Model(20, 2, 40, speed_step=3, change_time=0.01)),
    slow(fl.Model(20, 2, 1, speed_step=0.9, incentive=20)),
    slow(fl.Model(25, 5, 2, beta=0.5, speed_step=-0.3, lane_bias=0.1, incentive=1)),
]


def willingness(z):
    """g, g' and g''."""
    t = np.tanh(z / 2)
    return 1 + t, (1 - t**2) / 2, -t * (1 - t**2) / 2


class Plain:
    def __init__(self, model, top=2048):
        self.model, lanes = model, np.eye(model.lanes)
        pairs = [(a, b) for a in range(model.lanes) for b in (a - 1, a + 1) if 0 <= b < model.lanes]
        astride = [(lanes[a] + lanes[b]) / 2 for a, b in pairs if model.change_time]
        self.H = np.array([*lanes, *astride])
        self.size, self.area, inside = len(self.H), model.beta / (2 * np.pi), 1.0 * (self.H > 0)
        self.w = self.H @ inside.T
        free = 1 + model.speed_step * (np.arange(model.lanes) - (model.lanes - 1) / 2)

        moves, unit = [], np.eye(self.size)  # (source, jump, rate, free_speed_gain, sensing)
        for i, (a, b) in enumerate(pairs):
            rate = model.rate * (1 + model.lane_bias if b < a else 1 - model.lane_bias)
            gain = free[b] - free[a], inside[:, b] - inside[:, a]
            to = model.lanes + i if astride else b
            moves.append((a, unit[to] - unit[a], rate, *(model.incentive * x for x in gain)))
            if astride:
                moves.append((to, unit[b] - unit[to], 1 / model.change_time, 0, 0 * unit[0]))

        def change(_, p):
            return sum(
                e * r * p[a] * willingness(z - self.area * s @ p)[0] for a, e, r, z, s in moves
            )

        start, tight = np.full(self.size, 1 / self.size), {"rtol": 1e-11, "atol": 1e-14}
        self.p = scipy.integrate.solve_ivp(change, (0, 1e4), start, "LSODA", **tight).y[:, -1]
        self.V = self.H @ free - self.area * self.w @ self.p
        self.moves = [
            (a, e, r, s, *willingness(z - self.area * s @ self.p)) for a, e, r, z, s in moves
        ]
        self.B = sum(r * self.p[a] * g * np.outer(e, e) for a, e, r, _, g, *_ in self.moves)
        self.B /= 4 * np.pi**2

        # Sums to three smooth cutoffs, combined so as to remove errors in 1/k and 1/k².
        self.k = np.arange(2 * top)
        cut = [scipy.special.erfc(12 * (n * self.k / top - 1)) / 2 for n in (1, 2, 4)]
        self.count = np.where(self.k, 2, 1) * (8 * cut[0] - 6 * cut[1] + cut[2]) / 3
        self.C = self.covariance(self.k)

    def K(self, k):
        return self.area * KERNELS[self.model.kernel][1](k * self.model.alpha)

    def A(self, k, speeds=None):
        k, unit = np.reshape(k, (-1, 1, 1)), np.eye(self.size)
        total = -1j * k * np.diag(self.V if speeds is None else speeds)
        total = total + 1j * k * self.K(k) * (np.diag(self.p) @ self.w)
        for a, e, r, s, g, slope, _ in self.moves:
            total += r * e[:, None] * (g * unit[a] - slope * self.p[a] * self.K(k) * s)
        return total

    def pinned(self, k):
        """In a moving frame; at k = 0 the total, which nothing excites, is made to decay."""
        drift = self.A(k, np.round(self.V - self.V[0], 9))
        return drift - np.reshape(k == 0, (-1, 1, 1)) / self.size

    def covariance(self, k):
        solve = scipy.linalg.solve_continuous_lyapunov
        return np.array([solve(drift, -self.B + 0j) for drift in self.pinned(k)])

    @functools.cached_property
    def modes(self):
        rates, vectors = np.linalg.eig(self.pinned(self.k))
        return rates, vectors, np.linalg.inv(vectors)

    def covariance_at(self, time):
        rates, vectors, inverse = self.modes
        step = vectors * np.exp(rates * time)[:, None] @ inverse
        return self.C - step @ self.C @ step.conj().swapaxes(1, 2)

    def sums(self, covariance):
        """P, and what drives the shares."""
        model, coefficients = self.model, self.K(self.k)
        weights = 4 * np.pi**2 / model.vehicles * self.count
        first = np.tensordot(weights * coefficients, covariance, 1).real
        second = np.tensordot(weights * abs(coefficients) ** 2, covariance, 1).real
        # A vehicle's own part of a smooth density: half of its contact, and all of its images.
        laps = KERNELS[model.kernel][0](2 * np.pi / model.alpha * np.arange(2000))
        own = model.beta / (model.vehicles * model.alpha) * (laps.sum() - laps[0] / 2)
        drive = np.zeros(self.size)
        for a, e, r, s, _, slope, curve in self.moves:
            felt = s @ first[:, a] - self.p[a] * s[a] * own
            drive += e * r * (curve * self.p[a] * (s @ second @ s) / 2 - slope * felt)
        return first, drive

    def means(self, time=None):
        drift = self.pinned(np.zeros(1))[0].real
        if time is None:
            first, drive = self.sums(self.C)
            shift = np.linalg.solve(drift, -drive)
        else:
            first, shift = self.sums(self.covariance_at(time))[0], 0
            for x, weight in zip(*np.polynomial.legendre.leggauss(24), strict=True):
                drive = self.sums(self.covariance_at(time * (1 + x) / 2))[1]
                shift += weight * time / 2 * scipy.linalg.expm(drift * time * (1 - x) / 2) @ drive
        lags = 1 - self.area / self.model.lanes - self.V
        lag = (self.p + shift) * lags + self.area * self.p * (self.w @ shift)
        lag += np.diag(self.w @ first)
        share = (self.p + shift) @ self.H
        return {
            "slowdown": lag.sum(),
            "uniform_slowdown": self.p @ lags,
            "lane_share": share,
            "lane_slowdown": lag @ self.H / share,
        }

    def between_lanes(self, matrices):
        return np.moveaxis(self.H.T @ matrices @ self.H, 0, -1)


plain_of = functools.lru_cache(maxsize=16)(Plain)
every_road = pytest.mark.parametrize("model", ROADS, ids=label)


def assert_close(values, expected, tolerance):
    scale = max(np.abs(expected).max(), 1e-3)
    np.testing.assert_allclose(values, expected, rtol=0, atol=tolerance * scale)


def assert_moments(result, plain, covariance, means, tolerance):
    expected = plain.between_lanes(covariance[: result.k.size])
    assert_close(result.lane_covariance + 1j * result.lane_covariance_imag, expected, 1e-7)
    assert_close(result.spectrum, np.einsum("iik->ik", expected).real, 1e-7)
    for name, value in means.items():
        assert_close(result[name], value, tolerance)


@every_road
@pytest.mark.parametrize("solver", [fl.theory.predict, fl.moments.stationary])
def test_stationary_moments(solver, model):
    plain = plain_of(model)
    assert_moments(solver(model, modes=12), plain, plain.C, plain.means(), 1e-5)


@every_road
def test_moments_in_time(model):
    plain = plain_of(model)
    time = 1.5 / np.abs(plain.A(0)).max()
    result = fl.moments.evolve(model, [time], modes=12).isel(time=0)
    assert_moments(result, plain, plain.covariance_at(time), plain.means(time), 1e-4)


@every_road
def test_waves_and_time_correlation(model):
    plain, lags = plain_of(model), [0, 0.03, 0.7]
    own = model.beta * KERNELS[model.kernel][0](0) / (2 * model.vehicles * model.alpha)
    waves, result = fl.theory.dispersion(model, modes=9), fl.theory.predict(model, lags=lags)
    for k in (0, 1, 9):
        drift = plain.A(k, plain.V + own)[0]
        wave = waves.sel(k=k)
        rates = (wave.growth_rate - 1j * k * wave.vehicle_wave_speed).values
        expected = np.linalg.eigvals(drift)  # at k = 0 a wave may oscillate, but has no speed
        distances = np.abs(
            rates[:, None] - expected if k else wave.growth_rate.values[:, None] - expected.real
        )
        assert max(distances.min(0).max(), distances.min(1).max()) < 1e-6 * np.abs(rates).max()
        if k in result.k:
            later = np.array([scipy.linalg.expm(drift * lag) @ plain.C[k] for lag in lags])
            values = result.time_correlation_real + 1j * result.time_correlation_imag
            assert_close(values.sel(k=k), np.einsum("iit->it", plain.between_lanes(later)), 1e-7)


@every_road
def test_pair_correlation(model):
    plain, edges = plain_of(model), np.array([0, 0.2, 0.5, 3, 6, 2 * np.pi])
    excess = plain.between_lanes(plain.C - plain.covariance(np.array([3e6])).real)
    k = np.maximum(plain.k, 1e-9)[:, None]
    bins = np.diff(np.expm1(1j * k * edges)) / (1j * k * np.diff(edges))
    shares = plain.p @ plain.H
    sums = (excess.swapaxes(0, 1) * plain.count @ bins).real / np.outer(shares, shares)[..., None]
    result = fl.theory.predict(model, distances=edges)
    assert_close(result.pair_correlation - 1, 4 * np.pi**2 / model.vehicles * sums, 1e-3)
