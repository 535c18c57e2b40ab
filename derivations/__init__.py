"""The theory from the jump process to its closed forms, one step a file.

Run ``python -m derivations`` for the report.
"""

from . import (
    step01_kernel,
    step02_comb,
    step03_lane_changes,
    step04_transport,
    step05_moments,
    step06_spectrum,
    step07_slowdown,
    step08_fundamental_diagram,
    step09_three_lanes,
    step10_limits,
    step11_roads,
    step12_control,
    step13_correlations,
    step14_refined,
)

STEPS = [
    step01_kernel,
    step02_comb,
    step03_lane_changes,
    step04_transport,
    step05_moments,
    step06_spectrum,
    step07_slowdown,
    step08_fundamental_diagram,
    step09_three_lanes,
    step10_limits,
    step11_roads,
    step12_control,
    step13_correlations,
    step14_refined,
]
