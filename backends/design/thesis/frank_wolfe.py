"""The Frank-Wolfe method with exact line search: Fedorov's and Khachiyan's, and the thesis's Algorithm 3.2.1.

Weight only ever moves towards the candidate of highest score, so the gap falls like 1 / steps.
"""

from functools import partial

from backends.design.thesis.method import Options, accepts, solve
from backends.table import Backend

BACKEND = Backend(
    name="frank-wolfe",
    form="design",
    solve=partial(solve, away=False),
    summary="moves weight towards one candidate at a time; for low accuracy only",
    accepts=accepts,
    options=Options,
    max_iter=500_000,
)
