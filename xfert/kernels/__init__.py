"""numba kernels on bare arrays. Nothing here imports xarray."""
