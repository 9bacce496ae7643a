"""The kernels of the pyramid test: from cells to moments, to terms, to draws and scores."""
