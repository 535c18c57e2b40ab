"""The compiled polynomials against the library's functions."""

import numba
import numpy as np

from fluctlanes.ensemble import elementary
from fluctlanes.model import road


@numba.njit
def tabulate(x, out):
    for i in range(x.size):
        out[0, i] = elementary.exp(40 * x[i])
        out[1, i] = elementary.log(np.exp(200 * x[i]))
        out[2, i], out[3, i] = elementary.cos_and_sin(np.pi * x[i])
        out[4, i] = elementary.willingness(8 * x[i])
        out[5, i] = elementary.inverse_willingness(out[4, i])


def test_each_has_the_accuracy_that_it_states():
    x = np.linspace(-1, 1, 2001)
    tabulate(x, found := np.empty((6, x.size)))
    exp, log, cos, sin, g, z = found
    np.testing.assert_allclose(exp, np.exp(40 * x), rtol=1e-12)
    np.testing.assert_allclose(log, 200 * x, rtol=0, atol=1e-13)
    np.testing.assert_allclose(cos + 1j * sin, np.exp(1j * np.pi * x), rtol=0, atol=1e-12)
    np.testing.assert_allclose(g, road.willingness(8 * x), rtol=1e-12)
    np.testing.assert_allclose(z, 8 * x, rtol=0, atol=1e-9)
