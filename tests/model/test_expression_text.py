"""Remarks and commas in an expression never change it without a word."""

import numpy as np
import pytest
from support import invoke

import fluctlanes as fl
from fluctlanes.model.kernels.expression import function_of_x

WHOLE = "exp(-s) + 0.5*exp(-s/4)"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\u2028"], ids=ascii)
def test_a_remark_ends_with_its_line(newline):
    lines = ["# two ranges (in metres", "exp(-s)  # near, like exp(-s)", "+ 0.5*exp(-s/4) # far"]
    assert fl.Model(kernel=newline.join(lines)) == fl.Model(kernel=WHOLE)
    density = function_of_x(newline.join(["2 # the mean of x", "+ cos(x) # a wave"]))
    np.testing.assert_allclose(density(np.array([0, np.pi])), [3, 1])


def test_a_name_may_have_a_remark():
    assert fl.Model(kernel="Gaussian  # wide").kernel == "gaussian"


@pytest.mark.parametrize("lost", [" ", r"\n"])
def test_a_term_inside_a_remark_is_pointed_out(lost):
    with pytest.warns(fl.AccuracyWarning, match=r"0\.5\*exp\(-s/4\)' comes after a #"):
        assert fl.Model(kernel=f"exp(-s) # near{lost}+ 0.5*exp(-s/4) # far").kernel == "exp(-s)"


def test_a_study_file_keeps_both_terms(empty_folder):
    with open("study.toml", "w") as file:
        file.write(
            'solver = "predict"\nout = "r.nc"\n[grid]\nrate = [1]\n[model]\n'
            'kernel = """\nexp(-s)  # near\n+ 0.5*exp(-s/4)  # far\n"""\n'
        )
    invoke("run study.toml")
    assert fl.load("r.nc").slowdown.item() == fl.theory.predict(fl.Model(kernel=WHOLE)).slowdown


def test_a_number_takes_no_remark():
    assert "must be one number" in invoke(["predict", "--rate", "1 # slow\n+ 2"], 2).stderr


@pytest.mark.parametrize(
    "kernel", ["min(2*exp(-s), 1,5)", "exp(-s)*heaviside(1,5 - s)", "exp(-s)*max(1,5 - s, 0)"]
)
def test_a_decimal_comma_among_arguments_is_refused(kernel):
    with pytest.raises(fl.InputError, match="decimal comma"):
        fl.Model(kernel=kernel)
    fl.Model(kernel="max(0,1-s) + heaviside(1-s,0) + min(exp(-s),1,2*exp(-2*s))")


def test_a_density_is_refused_in_its_own_name():
    with pytest.raises(fl.InputError, match=r"^The density .* the name 'y' is unknown"):
        function_of_x("cos(y) # cannot be used: x")
