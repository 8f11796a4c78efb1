"""The constants that many steps share, since they stand for the same judgement in each."""

# In standard errors, by how many tests a table makes: a sign that one row gives, a finding about
# the whole table, and one that is searched for in many rows or that draws a warning.
SUGGESTIVE, CLEAR, SURE = 2.0, 3.0, 4.0
# In sds. Residuals are winsorised here wherever a few slips must not pass for a pattern.
RESIDUAL_CLIP = 2.75
# A row's own variance or slope is shrunk toward the common one as if by this many more cells.
PRIOR_CELLS = 2
# Of Newton's method and its like on a few parameters, and of EM on one or two. Further steps no
# longer move the result.
NEWTON_STEPS, EM_STEPS = 3, 16
# From this many cells a table is large: a sample of that size fixes an RMSE to 0.2%.
LARGE_CELLS = 200_000
# To bound the work, no more rows or columns than this are looked at one by one.
MOST_LINES = 2000
# A law is tabulated at this many quantiles, which place a value to a tenth of a percent.
KEPT_QUANTILES = 1000
# Relative. It keeps a matrix invertible where one line is an exact sum of others.
JITTER = 1e-9
# So that the work stays in the processor's cache, it goes in batches: of so many rows, of so many
# cells where each has many temporary numbers, and of so many entries in a product.
ROWS_AT_ONCE, CELLS_AT_ONCE, ENTRIES_AT_ONCE = 1000, 8192, 1 << 17
# Rows are compared in pairs, in a rows x rows table, up to this many.
MOST_PAIRED_ROWS = 600
