"""Log-determinants, traces and solves of I - rho W, by a spectral or a sparse route."""
