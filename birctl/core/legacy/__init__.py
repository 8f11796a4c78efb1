"""The formulas of saved models of format versions 1 to 3, which must keep giving their numbers.

Only what the present model does differently is here, and no new fit uses any of it. Before changing
a formula that these models share with the present one, copy it here.
"""
