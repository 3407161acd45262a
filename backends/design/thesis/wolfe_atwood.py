"""Frank-Wolfe steps with Wolfe's away steps: the thesis's Algorithms 2.1.1, 3.2.2, 4.2.1 and 4.5.1.

Weight moves towards the candidate of highest score or away from the supported one of lowest, whichever
is further from the level. The run ends when both are within the tolerance. Convergence is linear.
"""

from functools import partial

from backends.design.thesis.method import Options, accepts, solve
from backends.table import Backend

BACKEND = Backend(
    name="wolfe-atwood",
    form="design",
    solve=partial(solve, away=True),
    summary="moves weight towards or away from one candidate at a time",
    accepts=accepts,
    options=Options,
    max_iter=1_000_000,
)
