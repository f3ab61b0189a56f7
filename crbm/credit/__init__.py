"""Chapter 3: the credit RBM, whose visible units carry PDs.

Read `model`, then `chain` for how it samples. `crisis` and `calibration` are this book's additions
for the tail. `metrics` measures a fit, and `selection` chooses the number of hidden units. Skip
`convergence`, which warns of a failed fit.
"""
