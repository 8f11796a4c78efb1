"""The estimators. numpy and scipy only: no files and no printing."""
