"""The example notebook runs, and shows each thing once and in its rich form."""

import json
import os
from pathlib import Path

import pytest

import fluctlanes as fl

TOUR = Path(__file__).parents[1] / "examples/tour.ipynb"


def test_the_tour_ships_with_its_outputs():
    cells = json.loads(TOUR.read_text(encoding="utf-8"))["cells"]
    assert all(cell["outputs"] for cell in cells if cell["cell_type"] == "code")


@pytest.mark.slow
def test_the_tour(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")  # so that the kernel draws inline, as a user's does
    monkeypatch.setenv("PYTHONPATH", str(Path(fl.__file__).parents[1]), prepend=os.pathsep)
    notebook = nbformat.read(TOUR, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    nbformat.write(notebook, tmp_path / "tour.ipynb")

    forms = {"fl.plot.": "image/png", "fl.report(": "text/html", "fl.symbolic.": "text/latex"}
    for call, form in forms.items():
        cells = [c for c in notebook.cells if c.cell_type == "code" and call in c.source]
        assert cells
        for cell in cells:
            assert not any("Warning" in output.get("text", "") for output in cell.outputs)
            # A progress bar is HTML too.
            shown = [str(output.get("data", {}).get(form, "")) for output in cell.outputs]
            assert sum(bool(text) and not text.startswith("<pre") for text in shown) == 1, (
                cell.source
            )
