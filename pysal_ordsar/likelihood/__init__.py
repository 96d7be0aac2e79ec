"""Objectives, the search and the information matrix. Arrays in, arrays out."""
