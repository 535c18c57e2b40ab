import json

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import assert_agrees, unwarned

import fluctlanes as fl
from fluctlanes.validation.compare import verdict


@pytest.fixture(scope="module")
def default():
    return fl.validate(fl.Model(), seed=1)


def test_default_model(default):
    assert float(default.equispaced_velocity) == pytest.approx(0.7221266, abs=5e-8)
    np.testing.assert_allclose(default.slowdown.loc[["theory", "moments"]], 0.0700970, atol=5e-8)
    for method, expected in {"particles": 0.065448, "linear_sde": 0.0700970}.items():
        assert_agrees(
            default.slowdown.loc[method], default.slowdown_stderr.loc[method], expected, slack=0.003
        )
    assert_agrees(default.lna_error, default.lna_error_stderr, 0.071, slack=0.04, power=0.3)
    assert default.verdict == "outside"
    assert (default.status == "ok").all()
    assert (default.slowdown_stderr / default.slowdown).max() <= 0.005
    assert default.spectrum_within_k == 0  # the reference is 8% off at k = 1
    assert "take it further from the particles" in default.attrs["summary"]


def test_a_level_is_selected_by_name(default):
    xr.testing.assert_identical(
        default.sel(level="particles"), default.sel({"method": "particles"})
    )
    assert list(default.xindexes) == [dim for dim in default.coords if dim in default.dims]


@pytest.mark.parametrize("name", ["tolerance", "precision"])
def test_five_is_not_taken_as_500_per_cent(name):
    with pytest.raises(fl.InputError, match=r"500%.*For 5%, give 0\.05"):
        fl.validate(fl.Model(), **{name: 5})


def test_the_error_splits_into_its_two_sources(default):
    theory, linear, nonlinear, particles = default.slowdown.loc[
        ["theory", "linear_sde", "nonlinear_sde", "particles"]
    ].values
    assert float(default.lna_error) == pytest.approx(theory / particles - 1)
    assert float(default.lna_error_stderr) == pytest.approx(
        theory / particles**2 * float(default.slowdown_stderr.loc["particles"])
    )
    assert float(default.linearisation_error) == pytest.approx((linear - nonlinear) / particles)
    assert float(default.discreteness_error) == pytest.approx(nonlinear / particles - 1)


def test_a_longer_kernel_is_within():
    result = fl.validate(fl.Model(m=4), seed=1, methods=["moments", "correlated_moments"])
    assert_agrees(1 + result.lna_error, result.lna_error_stderr, 1.0102, slack=0.003)
    assert result.verdict == "within"
    assert "bring it nearer" in result.attrs["summary"]


def test_runs_are_sized_to_the_precision():
    for precision, control in ((0.01, False), (0.001, True)):
        settings = {"precision": precision, "control": control, "methods": "linear_sde", "modes": 1}
        result = fl.validate(fl.Model(40), seed=1, **settings)
        reached = (result.slowdown_stderr / result.slowdown).loc[["linear_sde", "particles"]]
        assert ((precision / 4 < reached) & (reached <= precision)).all()


@pytest.mark.parametrize(
    ("error", "stderr", "expected"),
    [
        (0.02, 0.01, "within"),
        (-0.08, 0.01, "outside"),
        (0.04, 0.01, "undecided"),
        (0.06, 0.01, "undecided"),
        (np.nan, np.nan, "undecided"),
    ],
)
def test_verdict(error, stderr, expected):
    assert verdict(error, stderr, 0.05) == expected


@pytest.mark.parametrize("changes", [{"rate": 0}, {"beta": 0}, {"lanes": 1, "beta": 3}])
def test_no_slowdown_is_predicted_rightly(changes):
    result = fl.validate(fl.Model(20, **changes), seed=1, precision=0.05)
    assert (result.lna_error, result.verdict) == (0, "within")


def test_a_failing_method_leaves_the_others(monkeypatch):
    def reckless(model, linear, simulate=fl.spde.simulate, **settings):
        unstable = {} if linear else {"modes": 100, "dt": 0.01}
        return simulate(model, linear=linear, **settings | unstable)

    monkeypatch.setattr(fl.spde, "simulate", reckless)
    with pytest.warns(fl.AccuracyWarning, match="nonlinear_sde failed: The SDE diverged"):
        result = fl.validate(fl.Model(), seed=1)
    assert np.isnan(result.slowdown.loc["nonlinear_sde"])
    assert result.verdict == "outside"


@unwarned
def test_an_unstable_kernel_gets_no_verdict_but_a_simulation():
    with pytest.warns(fl.AccuracyWarning, match="unstable"):
        result = fl.validate(
            fl.Model(12, kernel="s**2*exp(-s)"), seed=1, precision=0.1, methods=["linear_sde"]
        )
    assert list(np.isfinite(result.slowdown)) == [False, False, True]
    assert result.verdict == "undecided"
    assert len(fl.plot.validation(result, Figure()).axes) == 2


@unwarned
def test_odd_roads_round_trip_and_repeat(tmp_path):
    result = fl.validate(fl.Model(7, 3), precision=0.05, check_step=True, workers=1, seed=5)
    assert "correlated_moments" not in result.method
    assert (result.step_error_stderr.loc[["nonlinear_sde", "particles"]] > 0).all()
    fl.save(result, tmp_path / "odd.nc")
    xr.testing.assert_identical(fl.load(tmp_path / "odd.nc"), result)
    again = fl.validate(
        fl.Model(**json.loads(result.attrs["model"])), **json.loads(result.attrs["options"])
    )
    xr.testing.assert_allclose(again, result, rtol=1e-9)


@unwarned
def test_ctrl_c_keeps_the_finished_methods(interrupt_after):
    interrupt_after(turns=1, label="linear SDE")
    with pytest.warns(fl.AccuracyWarning, match="incomplete for linear_sde, nonlinear_sde"):
        result = fl.validate(fl.Model(20), seed=1, precision=0.02)
    assert (result.attrs["complete"], result.verdict) == (0, "outside")


def test_the_figure_shows_the_data(default):
    left, right = fl.plot.validation(default, Figure()).axes
    truth, theory, smooth = default.slowdown.loc[["particles", "theory", "nonlinear_sde"]].values
    points = [container.lines[0].get_xdata()[0] for container in left.containers]
    np.testing.assert_allclose(points, [truth, theory, default.refined_slowdown, smooth])
    errors = [float(text.get_text()[:-1].replace("−", "-")) for text in left.texts[:3]]
    expected = [default.lna_error, default.refined_error, default.discreteness_error]
    np.testing.assert_allclose(errors, 100 * np.array(expected), atol=0.051)
    (band,) = left.patches
    corners = band.get_patch_transform().transform(band.get_path().vertices)[:, 0]
    np.testing.assert_allclose([corners.min(), corners.max()], [0.95 * truth, 1.05 * truth])
    assert left.figure.get_suptitle().endswith("too high here: outside the 5% tolerance")
    drawn = {line.get_label(): line.get_ydata() for line in right.lines}
    np.testing.assert_allclose(drawn["particles"], default.spectrum.loc["particles", 0])
    assert list(drawn) == ["linear theory", "nonlinear SDE", "particles"]

    every_method = fl.plot.spectra(default, Figure().subplots())
    assert len(every_method.lines) == 5 and every_method.get_ylim() == right.get_ylim()


def test_the_correlation_matrix_is_drawn_whole():
    result = fl.moments.stationary(fl.Model(10), modes=6, correlations=True)
    matrix = fl.plot.correlations(result, Figure().subplots()).images[0].get_array()
    k = np.arange(-6, 7)
    assert ((matrix > 0) == ((k[:, None] - k) % 5 == 0)).all()
    assert matrix[6 + 2, 6 - 3] == pytest.approx(
        float(result.mode_correlation.sel(lane=0, k=2, shift=1))
    )


def test_space_time_picture_and_wrong_results():
    flow = fl.spde.simulate(
        fl.Model(), noise=False, modes=16, duration=1, initial=lambda x: 2 + np.cos(x)
    )
    mesh = fl.plot.space_time(flow, Figure().subplots(), lane=1).collections[0]
    np.testing.assert_allclose(mesh.get_array(), flow.density[0, :, 1].roll(x=flow.x.size // 2))
    corners = mesh.get_coordinates()[0, :, 0]
    assert corners[mesh.get_array()[0].argmax() :][:2].mean() == pytest.approx(0)  # the bump
    with pytest.raises(fl.InputError, match="lane is 2"):
        fl.plot.space_time(flow, lane=2)
    with pytest.raises(fl.InputError, match="no 'spectrum'"):
        fl.plot.spectra(flow)


@pytest.mark.parametrize("model", [fl.Model(10**8), fl.Model(rate=1e-12)], ids=["large", "slow"])
def test_a_job_too_large_for_the_particles_is_refused(model):
    with pytest.raises(fl.InputError, match=r"particles cannot run.*limit.*larger precision"):
        fl.validate(model)


def test_a_selected_lane_is_drawn_under_its_own_name(default):
    ax = fl.plot.spectra(default.sel(lane=1), Figure().subplots())
    assert "lane 1" in ax.get_ylabel()
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose(drawn["particles"], default.spectrum.loc["particles", 1])
