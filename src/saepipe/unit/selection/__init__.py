"""Choosing the terms of a unit-level model among candidates."""
