"""The toolbox of the compiled kernels. It knows nothing of noise or images."""
