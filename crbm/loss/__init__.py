"""From PD scenarios to losses: the tail, VaR, ES and each obligor's share of ES.

Chapter 1: `scenarios` is the way in, `costs` says what a default costs, `exact` is the convolution,
`distribution` has the risk measures, and `display` shows them.
Chapter 4: `twisted` draws the losses that are too many to list.
Chapter 9: `bands` draws the defaults of a large book, and `large` aims those draws at the tail.
"""

from crbm.loss.distribution import LossDistribution
from crbm.loss.scenarios import loss_distribution
