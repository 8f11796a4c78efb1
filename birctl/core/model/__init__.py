"""The model of the joint fit: positions, curves and noise of all rows, estimated together.

For the cells (i, j) of an m x n matrix in standard units:

    y_ij = g_i(t_j) + s_ij e_ij         e_ij has one density for all cells
    s_ij^2 = sigma_i^2 h_i(t_j)         h_i is 1 unless the noise depends on the level
    g_i(t) = sum_k c_ik B_k(t)          B_k are hat functions on K knots; c_i is non-decreasing
    c_i ~ N(mu, Sigma)                  one prior for all rows, itself learned
    t_j = t_q with probability w_q      Q grid points, uniform on [0, 1]

What the table shows of the y_ij is the matter of `likelihoods/`, which has a class for each kind of
evidence: measured values, piles, cells with a limit of their own, gaps under a detection limit, and
the plan of the gaps. A `Model` holds any mix of them. EM climbs the variational lower
bound on log p(data),

    L = E[log p(data, t, c)] + entropy,   over the posteriors  prod_j p(t_j) prod_i p(c_i),

one factor at a time, in one pass over the cells a round:

    problem.py      the cells, what is known of them, and the first state
    e_step.py       p(t_j), held as a `ColumnPosterior`, and the statistics for the rest
    curves.py       p(c_i), a Bayesian regression for each row, solved in row_posteriors.py
    prior.py        mu and Sigma
    em.py           sigma_i, and the stopping rule
    residuals.py    the density of e
    level_noise.py  h_i
    copies.py       the rows that share an error
    resolution.py   K and Q
    bound.py        L itself
    posterior.py    the result, with extrapolation.py for cells far from their row's

It departs from plain EM, so L need not rise in every round:

- The mean of p(c_i) is projected onto the monotone curves, and its covariance kept.
- A posterior sharper than the grid is widened, so that its mean moves smoothly.
- The variances sigma_i^2 are shrunk toward each other, and Sigma toward a smooth covariance.
- The density, h, K and Q are chosen between rounds, from left-out residuals and the noise level.

So the loop stops when the fitted values stop moving, and L serves to compare candidate models.
"""
