"""Spatial price equilibrium: tables in, tables out."""
