"""Any result, however it was sliced, has a report and a picture, and they show its numbers."""

import html.parser
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import DATA, invoke

import fluctlanes as fl

OLD = sorted(path.stem for path in (DATA / "format1").glob("*.nc"))
ROAD = fl.Model(change_time=0.1, speed_step=0.6)


def old(name):
    return fl.load(DATA / "format1" / f"{name}.nc")


def words(result):
    return " ".join(fl.report(result, details=True).split())


def slices(result):
    """Each dimension selected away, dropped, and cut short; and each variable alone."""
    for dim in result.dims:
        yield from (result.isel({dim: -1}, drop=drop) for drop in (False, True))
        yield result.isel({dim: slice(-1, None)})
        yield result.isel({dim: slice(None, None, -2)})
    yield result.isel(dict.fromkeys(result.dims, 0))
    yield from (result[[name]] for name in result if not name.endswith("_stderr"))


@pytest.mark.parametrize("name", OLD)
@pytest.mark.parametrize("details", [False, True])
def test_every_old_file_has_a_report_in_ascii(name, details):
    report = fl.report(old(name), details=details)
    assert report.isascii() and "-----" in report and "nan" not in report.split()
    assert report.html.count("<table") == sum(line.endswith("--") for line in report.splitlines())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fluctlanes.AccuracyWarning")
@pytest.mark.parametrize("name", [*OLD, "road"])
def test_every_slice_is_reported_and_drawn(name):
    if name == "road":
        whole = fl.theory.predict(ROAD, modes=3, lags=[0, 0.1, 0.2], distances=[0, 0.1, 0.2])
        whole = fl.Units(3, 110).convert(whole)
    else:
        whole = old(name)
    for part in slices(whole):
        assert all("Road:" in fl.report(part, details=wanted) for wanted in (False, True))
        try:
            assert fl.plot.show(part, Figure()).axes
        except fl.InputError as error:
            assert len(part) == 1 and "no numbers" in str(error)


def test_a_validation_is_explained():
    result = old("validate")
    text = words(result)
    assert "particles 0.5810 +/- 0.0015 0.0510 +/- 0.0015" in text
    assert (
        "9.5% +/- 3.1% too high" in text
        and "0.0046 of an SDE's slow-down comes from theory" in text
    )
    assert "within 5% up to k = 2, and then off by more (k = 3: -21.8% +/- 7.8%)" in text
    result["spectrum_error"] = 0 * result.spectrum_error - 0.5
    assert "from the longest wave on (k = 1: -50.0%" in words(result)


def test_a_selection_is_reported_as_what_it_is():
    text = words(old("validate").sel({"method": "particles"}))
    assert "method particles" in text and "0.0510" in text and "0.0558416" not in text
    swept = old("sweep")
    point = swept.sel(lanes=2, kernel="exponential")
    text = words(point)
    assert "2 lanes" in text and "undecided, since" in text and "unstable" not in text
    assert f"{100 * float(point.lna_error):.1f}%" in text
    assert "unstable" in words(swept.isel(lanes=0, kernel=1))
    assert "unstable" not in fl.report(swept, warnings=False)


def test_another_road_shows_both_parts_and_what_is_left_out():
    result = fl.theory.predict(ROAD, lags=[0, 0.5], distances=[0, 0.1])
    text = words(result)
    assert f"lose {result.uniform_slowdown:.7f} on" in text
    assert f"cost {result.slowdown - result.uniform_slowdown:.7f}." in text
    assert f"{result.lane_slowdown[1]:.7f} {result.lane_share[1]:.7f}" in text
    assert "left out" in text and "change_time = 0.1" in text
    assert f"{result.time_correlation_imag[0, 1, 1]:.7f}" in text
    assert (
        f"0.05 {result.pair_correlation[0, 0, 0]:.7f} {result.pair_correlation[0, 1, 0]:.7f}"
        in text
    )


def test_the_mean_field_explains_its_velocity():
    text = " ".join(invoke("spde --no-noise --modes 4 --duration 0.01").stdout.split())
    assert f"slows itself, by {6 / (8 * np.pi):.4f}" in text
    assert f"would move at {1 - 6 / (4 * np.pi):.4f}" in text


def test_the_users_text_is_escaped():
    nasty = '<img src="x"> & \x1b[2J'
    result = old("sweep").assign_coords(kernel=["s<1", nasty])
    report = fl.report(result.assign_attrs(warnings=json.dumps([nasty])))
    tags, parser = set(), html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.feed(report._repr_html_())
    assert tags == {"div", "p", "table", "thead", "tbody", "tr", "th", "td"}
    assert report.html.count("&lt;img") == 3 and "\x1b" not in report


def test_what_is_no_result_is_refused():
    for function in (fl.report, fl.plot.show, fl.Units(1, 1).convert):
        for thing in (None, old("predict").slowdown, old("predict").drop_attrs()):
            with pytest.raises(fl.InputError, match=r"fl\.load"):
                function(thing)
