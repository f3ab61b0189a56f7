"""Chapter 4: deep tails by importance sampling.

Read `draws`, `one_tilt` and `annealing` (the paper's sampler, and its missing constant), then
`model` and `tilted_likelihood` (an RBM whose tail is worth sampling), then `listing` and `ladder`
(the whole tail at once, for a narrow RBM and for any). Skip `band`, `tilted_start`, `modes` and
`fused_annealing`: an interval, starting values, a warning and a faster loop.
"""

from crbm.importance.annealing import LogRatio, ais
from crbm.importance.listing import list_scenarios
from crbm.importance.one_tilt import SingleTilt, single_tilt, solve_tilt

__all__ = ["LogRatio", "SingleTilt", "ais", "list_scenarios", "single_tilt", "solve_tilt"]
