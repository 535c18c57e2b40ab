"""Speed, as ratios measured in one run. Run `make bench` on an otherwise idle machine."""

from pathlib import Path

OUT = Path("build/bench")
