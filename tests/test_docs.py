"""Every example in the README, the manual and the docstrings runs, and prints what it shows."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import invoke

import fluctlanes as fl
from fluctlanes.results.variables import VARIABLES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("gallery", "units", "correlations", "sweeps", "solvers", "own_road")
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.fixture(autouse=True)
def closed_figures(empty_folder):
    yield
    plt.close("all")


class Checker(doctest.OutputChecker):
    """A sampled number may differ as another seed's would: by four errors, with a like error."""

    MEASURE = re.compile(r"([-+]?\d+\.\d+)%? \+/- (\d+\.\d+)")

    def check_output(self, want, got, optionflags):
        want, got = (re.sub("-{3,}", "---", text) for text in (want, got))
        printed = self.MEASURE.finditer(got)

        def agreeing(shown):
            value, error = map(float, shown.groups())
            for other in printed:
                found, spread = map(float, other.groups())
                if (
                    abs(found - value) <= 4 * np.hypot(error, spread)
                    and error / 3 <= spread <= 3 * error
                ):
                    return other[0]
            return shown[0]

        tries = want, self.MEASURE.sub(agreeing, want)
        return any(
            doctest.OutputChecker.check_output(self, text, got, optionflags) for text in tries
        )


def run_python(text, name, variables):
    test = doctest.DocTestParser().get_doctest(text, variables, name, name, 0)
    report = []
    outcome = doctest.DocTestRunner(Checker(), optionflags=FLAGS).run(
        test, out=report.append, clear_globs=False
    )
    assert outcome.attempted, f"{name} has no example"
    assert not outcome.failed, "".join(report)
    variables.update(test.globs)


def run_console(text):
    command, _, shown = text.partition("\n")
    assert command.startswith("$ fluctlanes ")
    done = invoke(command.removeprefix("$ fluctlanes "))
    assert "Warning" not in done.stderr
    assert Checker().check_output(shown, done.stdout, FLAGS), done.stdout


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"(?ms)^```(pycon|console|toml|python)\n(.*?)^```$", text)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.stem, marks=pytest.mark.slow if page.stem in SLOW else ())
        for page in PAGES
        if blocks(page)
    ],
)
def test_page(page):
    variables = {}
    for kind, text in blocks(page):
        if kind == "pycon":
            run_python(text, page.name, variables)
        elif kind == "console":
            run_console(text)
        elif kind == "toml":  # its first line is a comment with its name
            Path(text.split()[1]).write_text(text, encoding="utf-8")
        else:  # the set-up for SLURM, which the page says has not been run
            assert "SLURMCluster" in ast.dump(ast.parse(text))


def public(module):
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing) and thing is not fl.symbolic.symbols:
            yield from public(thing)
        else:
            yield f"{module.__name__}.{name}", thing


PUBLIC = dict(public(fl)) | {
    f"fluctlanes.{method.__qualname__}": method
    for method in (fl.Model.replace, fl.Units.model, fl.Units.convert)
}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    run_python(inspect.getdoc(PUBLIC[name]), name, {"fl": fl, "np": np})


def test_the_manual_names_all_that_is_public():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r":: fluctlanes\.(\w+)", reference)) == set(fl.__all__)
    guides = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert not [name for name in VARIABLES if f"`{name}`" not in guides]
    assert f"version: {fl.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
