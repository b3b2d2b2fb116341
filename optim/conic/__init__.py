"""Everything solved through CVXPY and Clarabel. Imported on first use, since CVXPY loads slowly."""
