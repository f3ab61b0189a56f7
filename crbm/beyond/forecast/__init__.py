"""Chapter 8: forecasts from today's PDs, with or without a scenario for the economy.

Read `step` (a quarter's move of the scores, and the RBM of its shocks), then `model`. `quarters`
cuts a panel into steps, `economy` adds a history and scenarios, and `walk_forward` tests any model.
"""
