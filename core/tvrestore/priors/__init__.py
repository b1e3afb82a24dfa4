"""What a clean picture looks like. Each prior is joined to the data term by `solvers.admm`."""
