"""What `impute` adds to the monotone fit where a table follows one order only roughly.

    A_hat = w_0 monotone fit + sum_c w_c correction_c,   w >= 0,   sum of w = 1

`corrections.py` has their protocol and table, and `factors.py`, `neighbours.py` and
`undetected.py` the models. `validation.py` holds cells out, from whose errors `blend.py` takes w
and `calibration.py` the width of intervals.
"""
