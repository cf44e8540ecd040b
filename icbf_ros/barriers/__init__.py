"""The paper's method: barriers on the Hessian's eigenvalues, their lifts, and the QP."""
