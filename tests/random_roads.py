"""Declared roads for tests: the reference ones, random ones, and their rules written out plainly.

`Plain` reads only a declaration's own tables, so it shares nothing with `fluctlanes.model.road`.
"""

import csv

import numpy as np
from hypothesis import strategies as st
from support import DATA, SHAPES

import fluctlanes as fl


def reference_road(name):
    return fl.Road.load(DATA / "declared" / f"{name}.toml")


def reference_cases():
    """Each row of the independently computed values, with its model."""
    with (DATA / "declared" / "values.csv").open() as file:
        rows = list(csv.DictReader(file))
    cases = {}
    for row in rows:
        name, row = row["road"], {k: float(v) for k, v in row.items() if k != "road"}
        given = {key: row[key] for key in ("vehicles", "rate", "beta", "m")}
        cases[name] = fl.Model(road=reference_road(name), **given), row
    return cases


def random_road(rng):
    """One to three lanes and classes, with slow states and states astride, in a random order.

    Its shares are tenths, so a multiple of ten vehicles needs no rounding.
    """
    lanes, states, moves = int(rng.integers(1, 4)), {}, []

    def state(name, filled):
        states[name] = {"lanes": filled}
        if rng.random() < 0.5:
            states[name]["free_speed"] = float(rng.choice([0.6, 0.8, 1.2]))
        if rng.random() < 0.3:
            states[name]["size"] = float(rng.choice([0.5, 2]))

    def move(source, target, **more):
        moves.append({"from": source, "to": target, "rate": float(rng.choice([0.5, 1, 2])), **more})
        if rng.random() < 0.3:
            moves[-1]["incentive"] = float(rng.choice([1, 2]))

    for number in range(int(rng.integers(1, 4))):
        first = 0 if number == 0 else int(rng.integers(lanes))
        last = lanes - 1 if number == 0 else int(rng.integers(first, lanes))
        names = {lane: f"class{number}_lane{lane}" for lane in range(first, last + 1)}
        for lane, name in names.items():
            state(name, [lane])
            if rng.random() < 0.3 or (lanes == 1 and number == 0):
                state(f"{name}_other", [lane])
                move(name, f"{name}_other")
                move(f"{name}_other", name)
        for inner in range(first, last):
            for old, new in ((inner, inner + 1), (inner + 1, inner)):
                if rng.random() < 0.25:
                    state(astride := f"{names[old]}_to{new}", [old, new])
                    move(names[old], astride, aim=names[new])
                    moves.append({"from": astride, "to": names[new], "rate": 8})
                else:
                    move(names[old], names[new])
        if number:
            states[names[last]]["share"] = float(rng.choice([0.1, 0.2, 0.3]))
    return shuffled(fl.Road(states, moves), rng)


def shuffled(road, rng):
    states = {str(name): road.states[name] for name in rng.permutation(list(road.states))}
    moves = [road.moves[i] for i in rng.permutation(len(road.moves))]
    return fl.Road(states, moves, road.parameters)


roads = st.integers(0, 2**32).map(lambda seed: random_road(np.random.default_rng(seed)))


class Plain:
    """The rules of a road whose numbers are all numbers, one state and one move at a time."""

    def __init__(self, model):
        self.model, self.states = model, list(model.road.states.values())
        index = {name: a for a, name in enumerate(model.road.states)}
        self.moves = [
            (
                index[move["from"]],
                index[move["to"]],
                index[move.get("aim", move["to"])],
                move["rate"],
                move.get("incentive", 0),
            )
            for move in model.road.moves
        ]

    def speed(self, a, felt):
        """In state a, where `felt[b]` is K⋆φ of state b."""
        own = self.states[a]
        slowing = sum(
            other.get("size", 1) * felt[b] / len(own["lanes"])
            for lane in own["lanes"]
            for b, other in enumerate(self.states)
            if lane in other["lanes"]
        )
        return own.get("free_speed", 1) - slowing

    def z(self, move, felt):
        source, _, aim, _, incentive = move
        return incentive * (self.speed(aim, felt) - self.speed(source, felt))

    def rate(self, move, felt):
        return move[3] * 2 / (1 + np.exp(-self.z(move, felt)))

    def gain(self, density, felt):
        """What the moves add to each state's density in a unit of time."""
        gain = [0 * density[0]] * len(self.states)
        for move in self.moves:
            flux = self.rate(move, felt) * density[move[0]]
            gain[move[0]], gain[move[1]] = gain[move[0]] - flux, gain[move[1]] + flux
        return np.array(gain)

    def felt_by_vehicles(self, x, state, images=True):
        """K⋆φ as (state, vehicle), by the sum over pairs and laps."""
        model, gaps = self.model, (x[None, :] - x[:, None]) % (2 * np.pi)
        np.fill_diagonal(gaps, 2 * np.pi if images else np.inf)
        laps = 2 * np.pi * np.arange(int(8 * model.alpha) + 2)
        kernel = SHAPES[model.kernel]((gaps[..., None] + laps) / model.alpha).sum(-1)
        kernel *= model.beta / (model.alpha * model.vehicles)
        return np.array([kernel[:, state == b].sum(1) for b in range(len(self.states))])
