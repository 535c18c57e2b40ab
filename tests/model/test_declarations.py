"""Declaring a road: what is accepted, what is refused and how, and that it survives being saved."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given
from random_roads import reference_road, roads
from support import options, unwarned

import fluctlanes as fl
from fluctlanes.model import road as described

LORRIES = reference_road("lorries")
TWO_LANES = {"inner": {"lanes": [0]}, "outer": {"lanes": [1]}}
THERE, BACK = (
    {"from": "inner", "to": "outer", "rate": 1},
    {"from": "outer", "to": "inner", "rate": 1},
)


def with_state(**keys):
    return {
        "states": TWO_LANES | {"lorry": {"lanes": [0], "share": 0.1} | keys},
        "moves": [THERE, BACK],
    }


def with_move(**keys):
    return {"states": TWO_LANES, "moves": [THERE | keys, BACK]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            with_move(to="outre"),
            "'to' of move 1 .* 'outre', which is no state. Did you mean 'outer'",
        ),
        (with_move(aim="x"), "'aim' of move 1"),
        (with_move(rate=-1), r"rate of move 1 \(from 'inner' to 'outer'\) is -1, but must be 0"),
        (with_move(rate="2 * rat"), "unknown name 'rat'. Did you mean 'rate'"),
        (with_move(rate="s"), "unknown name 's'"),
        (with_move(rate="__import__('os')"), "function '__import__' is unknown"),
        (with_move(rate="9**9**9**rate"), "tower of powers"),
        (with_move(rate=True), "not a number or an expression"),
        (with_move(rate=np.nan), "is nan"),
        (with_move(rates=1), "unknown key 'rates'. Did you mean 'rate'"),
        (with_move(to="inner"), "leads nowhere"),
        ({"states": TWO_LANES, "moves": [THERE]}, "'inner' is left for good.*back from 'outer'"),
        ({"states": TWO_LANES, "moves": [{"from": "inner", "to": "outer"}]}, "has no 'rate'"),
        ({"states": TWO_LANES, "moves": THERE}, "must be a list"),
        ({"states": TWO_LANES}, "separate classes .* neither has a share"),
        ({"states": {"a": {"lanes": [0], "share": 1}}}, "one must have none"),
        ({"states": {}}, "has 0 states"),
        ({"states": {str(i): {"lanes": [0]} for i in range(256)}}, "from 1 to 255"),
        (with_state(share=1.5), "share of state 'lorry' is 1.5"),
        (with_state(size=-1), "size of state 'lorry' is -1"),
        (with_state(lanes=[0, 2]), "two adjacent"),
        (with_state(lanes=[3]), "No state is in lane 2"),
        (with_state(speed=1), "unknown key 'speed'. Did you mean 'free_speed'"),
        (
            {"states": {n: {"lanes": [0], "share": 0.6} for n in "ab"} | {"c": {"lanes": [0]}}},
            r"add up to 1.2 \(0.6 on state 'a', 0.6 on state 'b'\)",
        ),
        (
            {
                "states": {n: v | {"share": 0.2} for n, v in TWO_LANES.items()},
                "moves": [THERE, BACK],
            },
            "'inner' and 'outer' both have a share",
        ),
        (
            with_move(rate="beta") | {"parameters": {"beta": 1}},
            "'beta' has the name of a parameter",
        ),
        (with_move(rate="seed") | {"parameters": {"seed": 1}}, "name of an option"),
        (
            with_move() | {"parameters": {"idle": 1}},
            "'idle' is declared, but no state or move uses",
        ),
        (with_move() | {"parameters": {"a b": 1}}, "cannot stand in an expression"),
    ],
)
def test_a_bad_declaration_is_refused_by_name(tables, message):
    with pytest.raises(fl.InputError, match=message):
        fl.Road(**tables)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lorries": 1.5}, "'lorries', which with lorries = 1.5 is 1.5"),
        ({"lories": 0.1}, "Did you mean 'lorries'"),
        ({"lanes": 3}, "the road's states fill 2"),
        ({"incentive": 2}, "incentive = 2, but the road does not use it"),
        ({"road": fl.Road(**with_move()), "rate": 2}, "rate = 2, but the road does not use it"),
        ({"road": fl.Model(change_time=1).road}, "with change_time = 0 is inf"),
        ({"road": "lorries.toml"}, "Road.load"),
        ({"road": None, "lorries": 0.1}, "'lorries', but must be one of"),
    ],
)
def test_a_model_checks_its_parameters_against_its_road(changes, message):
    with pytest.raises(fl.InputError, match=message):
        fl.Model(road=LORRIES).replace(**changes)


def test_a_roads_parameter_is_like_any_other():
    model = fl.Model(64, road=LORRIES)
    more = model.replace(lorries=0.25)
    assert (model.lorries, more.lorries, more.replace(m=2).lorries) == (0.125, 0.25, 0.25)
    assert more == fl.Model(64, road=LORRIES, lorries=0.25) != model
    assert eval(repr(more), {"Model": fl.Model, "Road": fl.Road}) == more
    assert hash(pickle.loads(pickle.dumps(more))) == hash(more)
    assert more.replace(road=None) == fl.Model(64)
    assert more.replace(road=reference_road("uneven")).lanes == 3
    LORRIES.states["lorry"]["size"] = 9
    assert LORRIES.states["lorry"]["size"] == 2


@given(roads)
def test_a_road_prints_as_a_file_that_loads(tmp_path_factory, road):
    path = tmp_path_factory.mktemp("roads") / "road.toml"
    path.write_text(str(road), encoding="utf-8")
    assert fl.Road.load(path) == road


def test_a_file_is_read_as_an_editor_saves_it_and_its_errors_name_it(tmp_path):
    path = tmp_path / "road.toml"
    path.write_text(str(LORRIES).replace('"', "”").replace("\n", "\r\n"), encoding="utf-16")
    assert fl.Road.load(path) == LORRIES
    path.write_text("[states]\na = { lanes = [0] }\nmoves = []\n")
    with pytest.raises(fl.InputError, match=r"road\.toml: moves comes after \[states\]"):
        fl.Road.load(path)


@unwarned
def test_a_saved_result_repeats_its_run_without_the_file(tmp_path):
    model = fl.Model(16, beta=2, road=LORRIES, lorries=0.25)
    fl.save(fl.particles.simulate(model, duration=3, seed=1), tmp_path / "run.nc")
    run = fl.load(tmp_path / "run.nc")
    again = fl.Model(**json.loads(run.attrs["model"]))
    assert again == model
    assert fl.particles.simulate(again, **options(run)).identical(run)
    assert run.state_name.values.tolist() == ["inner", "outer", "lorry"]


def test_only_the_papers_road_is_plain():
    def plain(road, **parameters):
        return described.of(fl.Model(road=road, **parameters)).plain

    uneven = reference_road("uneven")
    assert plain(uneven, busier=1) and not plain(uneven)
    assert plain(fl.Road(**with_move()))
    assert not plain(fl.Road(dict(reversed(TWO_LANES.items())), [THERE, BACK]))
    assert not plain(fl.Road(TWO_LANES | {"outer": {"lanes": [1], "size": 2}}, [THERE, BACK]))
    assert not plain(fl.Road(TWO_LANES, [THERE, THERE, BACK, BACK]))
    assert not plain(fl.Road(TWO_LANES | {"outer": {"lanes": [1], "share": 0.3}}))


def test_every_option_and_dimension_is_a_name_that_is_taken():
    from fluctlanes.model.road import tables
    from fluctlanes.results.variables import VARIABLES
    from fluctlanes.studies import solvers

    names = {dim for row in VARIABLES.values() for dim in row.dims}
    names |= {option for solver in solvers.SOLVERS for option in solvers.defaults(solver)}
    assert names <= set().union(*tables._TAKEN.values())
