"""Compiles the simulators side by side. Left to the tests, each worker would compile them all."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import fluctlanes as fl


def run_briefly(name):
    warnings.simplefilter("ignore", fl.AccuracyWarning)
    simulate, asked = getattr(fl, name).simulate, {"lags": "auto", "distances": "auto"}
    for model in (fl.Model(20), fl.Model(30, 3, kernel="gaussian"), fl.Model(20, incentive=1)):
        simulate(model, duration=1, replicas=2, seed=1, progress=False, **asked)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(run_briefly, ["particles", "spde"]))
