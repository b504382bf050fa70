"""Why a solve can end, and what to do about each."""

MESSAGES = {
    "converged": "the bound meets the tolerance",
    "running": "the solve was still running when this checkpoint was written",
    "interrupted": "the solve was interrupted; pass this u as x0 to go on",
    "maxiter": "maxiter was reached; raise it, or pass this u as x0 to go on",
    "max_seconds": "max_seconds was reached; raise it, or pass this u as x0 to go on",
    "max_rank": "the tolerance needs ranks above max_rank; raise it, or loosen the tolerance",
    "max_memory": "the next step does not fit in memory",
    "rounding_limit": (
        "the tolerance is out of reach, as it lies below the allowance for rounding in float64; "
        "loosen it"
    ),
    "float_resolution_limit": (
        "the data cannot be resolved to the tolerance: the spacing of floats limits the accuracy "
        "at a singularity or an undeclared jump, and a basis or a series has a largest size; "
        "declare the breaks, move a singularity to 0, use wavelets, or loosen the tolerance"
    ),
    "stalled": (
        "the residual has stopped falling; the operator may be singular, or too badly conditioned "
        "to go without a preconditioner"
    ),
    "spectral_bounds_contradicted": (
        "the iteration contradicts the spectral bounds, so there is no bound of the error; "
        "correct spectral_bounds, or the norm_bound of a factor"
    ),
}
