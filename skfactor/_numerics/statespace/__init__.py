"""The state-space engine for dynamic factor models.

`model` holds the parameters, and `layout` decides what the state must contain for a
given pattern of missing values. `kalman` runs the filter and the smoother, and
`smoothing` adds two faster smoothers for most stationary models. `em` estimates the
parameters by `e_step` and `m_step`. `weights` makes filtering and estimation robust to
outliers. `prediction` and `uncertainty` compute forecasts and their errors.
"""
