"""Appendix A: Merton's model, and the simulated data that the book runs on.

Read `merton` first. Then `economy` simulates its inputs, and `panels` hands out the results.
"""
