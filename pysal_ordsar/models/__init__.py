"""The public estimators, their design matrices, results and reports."""
