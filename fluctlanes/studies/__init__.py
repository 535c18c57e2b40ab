"""Parameter studies: one solver over a grid of models, on local cores or a cluster."""

from .driver import sweep

__all__ = ["sweep"]
