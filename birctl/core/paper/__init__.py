"""The plug-in estimators of Shah and Song, and the `kernel` method that improves on each step.

Source: Devavrat Shah and Dogyoon Song, "Deconvolution with Unknown Error Distribution Interpreted
as Blind Isotonic Regression", section 3.

The model is Z(i, j) = g_i(theta_j) + N(i, j) with theta_j uniform on [0, 1], so g_i is the inverse
of row i's noise-free CDF F_i. Every estimator here takes three steps: estimate each theta_j,
estimate each F_i, and plug in A(i, j) = F_i^-1(theta_j). B_i is the set of columns that row i saw.

`algorithms.py` has Algorithms 1 to 4 in order, `kernel_method.py` the alternative, and `plug_in.py`
what they share. The other modules hold the formulas. Blocks named `lines` are of the transpose:
their columns are whole rows of the matrix.
"""
