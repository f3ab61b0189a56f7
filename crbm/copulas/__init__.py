"""Gaussian and Student t factor copulas.

Chapter 1: `scenarios` is the model itself, and `models` has the two classes.
Appendix B: `calibration` finds the loadings and the degrees of freedom in a panel.
Without a panel, `segments` and `asset_classes` give the loadings. `losses` gives a copula's loss
distribution by importance sampling.
"""

from crbm.copulas.models import GaussianCopula, StudentCopula
from crbm.copulas.scenarios import gaussian_scenarios, student_scenarios
