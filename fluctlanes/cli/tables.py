"""The report, without the warnings that go to standard error."""

from functools import partial

from .. import reports
from ..reports.layout import wrap

report = partial(reports.report, warnings=False)
__all__ = ["report", "wrap"]
