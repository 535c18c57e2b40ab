"""Installs the package in a new environment, and runs the main job as a stranger would.

python tests/check_package.py [wheel] [sdist] [git] [oldest]
"""

import configparser
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WAYS = ("wheel", "sdist", "git", "oldest")


def run(*command, **settings):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **settings)
    if done.returncode:
        sys.exit(f"Failed: {' '.join(done.args)}\n{done.stdout}{done.stderr}")
    return done.stdout


def requirements(way, folder):
    if way == "git":
        return [f"git+{ROOT.as_uri()}"]
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)  # the wheel from the sdist
    package = next(folder.glob("*.tar.gz" if way == "sdist" else "*.whl"))
    if way != "oldest":
        return [package]
    settings = configparser.ConfigParser()
    settings.read(ROOT / "setup.cfg")
    bounds = settings["options"]["install_requires"] + settings["options.extras_require"]["dask"]
    return [f"{package}[test]", *bounds.replace(">=", "==").split()]


def check(way, folder):
    programs, empty = folder / "venv/bin", folder / "empty"
    empty.mkdir()
    run(sys.executable, "-m", "venv", programs.parent)
    run(programs / "pip", "install", "--no-compile", *requirements(way, folder))
    package = next(programs.parent.glob("lib/*/site-packages/fluctlanes"))
    assert (package / "py.typed").exists()

    # Files where the caches would go make them unwritable, even for root.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    hostile = {"HOME": f"{os.devnull}/home", "LC_ALL": "C", "PYTHONUTF8": "0"}
    hostile |= {"PYTHONCOERCECLOCALE": "0", "PATH": os.defpath}
    job = ("validate", "--seed", "1", "--out", "result")
    report = run(programs / "fluctlanes", *job, cwd=empty, env=hostile)
    assert "\\" not in report, report  # which stands in for a character that the locale lacks
    assert "0.0700970" in report and "outside the 5% tolerance" in report, report
    assert sorted(path.suffix for path in empty.glob("result/*")) == [".nc", ".pdf", ".png"]
    assert not list(package.rglob("*.nbc"))
    print(f"{way}: validate ran with no writable cache, home or display, in an ASCII locale")
    if way == "oldest":
        tests = (
            "-n",
            "2",
            "--dist",
            "loadfile",
            "-p",
            "no:cacheprovider",
            "--tb=short",
            "-Wignore::DeprecationWarning",
        )
        print(run(programs / "pytest", *tests, cwd=ROOT).splitlines()[-1])


if __name__ == "__main__":
    for way in sys.argv[1:] or ["wheel"]:
        if way not in WAYS:
            sys.exit(f"{way!r} is not one of {', '.join(WAYS)}.")
        with tempfile.TemporaryDirectory() as scratch:
            check(way, Path(scratch))
