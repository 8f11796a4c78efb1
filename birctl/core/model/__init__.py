"""The joint fit: positions, curves and noise of all rows, estimated together.

Model, for the observed cells (i, j) of an m x n matrix in standard units:

    y_ij = g_i(t_j) + s_ij e_ij         e_ij is Gaussian, or Student's t with nu degrees of freedom
    s_ij^2 = sigma_i^2 h_i(t_j)         h_i is 1 unless the noise depends on the level
    z_ij = y_ij                         unless y_ij lies past a limit, and is piled up or missing
    g_i(t) = sum_k c_ik B_k(t)          B_k are hat functions on K knots; c_i is non-decreasing
    c_i ~ N(mu, Sigma)                  one prior for all rows, itself learned
    t_j = t_q with probability w_q      Q grid points, uniform on [0, 1]; but see stretch_prior.py

Student's t is held as a Gaussian with a random precision u_ij ~ Gamma(nu / 2, nu / 2).

The loop climbs the variational lower bound on log p(z),

    L = E[log p(z, t, c, u)] + entropy,   over posteriors  prod_j p(t_j) prod_i p(c_i) prod p(u_ij),

one factor at a time, in one pass over the cells a round:

    positions.py   E-step: p(t_j) and E[u_ij], with posterior.py, and the sums for the rest
    curves.py      p(c_i), a Bayesian regression for each row, solved in row_posteriors.py
    prior.py       mu and Sigma
    loop.py        sigma_i, and the stopping rule
    noise.py       nu, and afterwards the noise law
    level_noise.py h_i
    observation.py what cells past a limit add to each step; detection.py learns the limits
    resolution.py  K and Q

It departs from plain EM, so L need not rise in every round:

- The mean of p(c_i) is projected onto the monotone curves, and its covariance kept.
- A posterior sharper than the grid is widened, so that its mean moves smoothly.
- The variances sigma_i^2 are shrunk toward each other, and Sigma toward a smooth covariance.
- nu, h, K and Q are chosen between rounds, from leave-one-out residuals and the noise level.
- The loop stops when the fitted values stop moving. L (`bound.py`) compares starts and scales.

`fit.py` starts and runs the loop, and `model.py` is its result, with `gaps.py` for undetected
values and `extrapolation.py` for cells far from their row's. A constant in capitals is tuned, and
its comment gives the reason.
"""
