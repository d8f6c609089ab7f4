"""What every layer shares: structure checks, labels, age sums and the bridge to dask."""
