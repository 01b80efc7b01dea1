"""Tows and logbooks, turned into abundance indices. Nothing here imports JAX."""
