"""The state-space engine: one model, one filter, one smoother, one EM.

`model` holds the parameters, `layout` decides what the state must carry for a given
pattern of missing values, `kalman` runs the compiled recursions, and the other
modules build on their output. `banded` is a faster smoother for most stationary models.
"""
