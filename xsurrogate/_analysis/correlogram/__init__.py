"""Correlograms: spatial autocorrelation by distance."""
