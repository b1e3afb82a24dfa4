"""`nonlocal`: a prior that holds each group of similar patches close to a matrix of low rank."""
