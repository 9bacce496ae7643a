"""The one place that knows coordinates, nodata, grids and file formats."""
