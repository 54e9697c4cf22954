"""Block subproblems solved by general solvers, called directly or through CVXPY."""
