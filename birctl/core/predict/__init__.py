"""From the posterior to what the user asked for.

    ranks          averages.py, standings.py and reliability.py; advice.py for `suggest`
    distributions  distribution.py, smoothing.py and bands.py
    fills          prediction.py, which joins the parts below

Where a table follows one order only roughly, `impute` adds corrections to the monotone fit:

    A_hat = w_0 monotone fit + sum_c w_c correction_c,   w >= 0,   sum of w = 1

`corrections.py` has their protocol and table, and `factors.py`, `neighbours.py` and
`undetected.py` the models. `validation.py` holds cells out, from whose errors `blend.py` takes w
and `calibration.py` the width of intervals. `plain.py` stands beside the fit far from a row's
cells. `gap_laws.py` and `past_limits.py` fill cells past a limit, and `draws.py` and
`covarying.py` draw.
"""
