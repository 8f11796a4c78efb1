"""From the posterior to what the user asked for.

    ranks          placing.py, scores.py, standings.py and reliability.py; advice.py for `suggest`
    distributions  distribution.py, smoothing.py and bands.py
    fills          fills.py, which joins the parts below

Where a table follows one order only roughly, `impute` stacks further predictors on the monotone
fit. `predictor.py` has their interface, and `monotone.py`, `factors.py`, `neighbours.py`,
`covariance.py`, `censored_factors.py` and `groups.py` the models. `validation.py` predicts the
cells that `holdout.py` hides. From those errors `stack.py` takes its weights, and `calibration.py`
the width of intervals. `censored.py` and `strays.py` fill cells past a limit.
`draws.py` draws, and `kriging.py` has the predictors along time.
"""
