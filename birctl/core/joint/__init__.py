"""`--method joint` as users meet it: the joint fit, its corrections, and the saved model."""
