"""M u' + A u = f: one linear equation for each step of time, and the bound of all their errors."""
