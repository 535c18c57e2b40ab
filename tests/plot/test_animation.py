"""An animation shows each saved frame where it was, and can be saved and played."""

import gc

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from random_roads import Plain, reference_road
from support import ring_distance, unwarned

import fluctlanes as fl

pytestmark = [unwarned, pytest.mark.filterwarnings("ignore:Animation was deleted")]


def frames_of(model, **options):
    options = {"duration": 0.003, "save_every": 0.001, "burn_in": 1, "dt": 0.001} | options
    return fl.particles.simulate(model, replicas=1, modes=0, control=False, seed=1, **options)


def last_frame(run, folder, **options):
    figure = Figure(dpi=20)
    fl.plot.animate(run, figure, **options).save(folder / "run.gif")
    return figure.axes[0]


def test_vehicles_are_drawn_where_they_are_with_their_speed_and_class(tmp_path):
    model = fl.Model(16, beta=3, m=2, road=reference_road("lorries"))
    run = frames_of(model)
    ax = last_frame(fl.Units(3, 110).convert(run), tmp_path)
    end = run.isel(replica=0, time=-1)
    x, state = end.position.values, end.vehicle_state.values
    felt = Plain(model).felt_by_vehicles(x, state)
    speeds = np.array([Plain(model).speed(a, felt[:, i]) for i, a in enumerate(state)])
    is_lorry = run.state_name.values[state] == "lorry"
    for dots, members in zip(ax.collections, (~is_lorry, is_lorry), strict=True):
        right, up = dots.get_offsets().T
        assert ring_distance(np.arctan2(up, right), x[members]).max() < 1e-9
        assert ((np.hypot(right, up) > 0.89) == end.vehicle_lane[members]).all()
        np.testing.assert_allclose(dots.get_array(), 110 * speeds[members], rtol=0.005)
    assert [text.get_text() for text in ax.get_legend().texts] == ["inner, outer", "lorry"]
    assert Image.open(tmp_path / "run.gif").format == "GIF"


def test_evenly_spaced_vehicles_stand_still_in_the_moving_frame(tmp_path):
    run = frames_of(fl.Model(6, rate=0), duration=16, save_every=8, dt=1)  # most of a lap apart
    (dots,) = last_frame(run, tmp_path, moving_frame=True).collections
    right, up = dots.get_offsets().T
    assert ring_distance(np.arctan2(up, right), run.position[0, 0].values).max() < 1e-6
    np.testing.assert_allclose(dots.get_array(), float(run.equispaced_velocity))


def test_a_density_that_drives_freely_stands_still_in_the_moving_frame(tmp_path):
    options = {"noise": False, "modes": 8, "duration": 2, "save_every": 1}
    flow = fl.spde.simulate(fl.Model(beta=0), initial=lambda x: 2 + np.cos(x), **options)
    for moving_frame, moved in ((False, 2), (True, 0)):
        x, density = last_frame(flow, tmp_path, moving_frame=moving_frame).lines[1].get_data()
        np.testing.assert_allclose(density, (2 + np.cos(x - moved)) / (8 * np.pi), atol=1e-6)
    assert Image.open(tmp_path / "run.gif").n_frames == 3
    assert "data:image/png" in fl.plot.animate(flow, Figure(dpi=20))._repr_html_()


def test_a_long_run_is_thinned_and_one_without_frames_is_refused():
    run = frames_of(fl.Model(4), duration=0.6)
    times = list(fl.plot.animate(run, Figure()).new_frame_seq())
    gc.collect()  # or Matplotlib warns in some later test that the animation was never drawn
    np.testing.assert_array_equal(times, run.time[::3])
    with pytest.raises(fl.InputError, match="save_every"):
        fl.plot.animate(fl.theory.predict(fl.Model()))
