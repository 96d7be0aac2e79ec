"""Weights learned from past periods by projected Levenberg-Marquardt."""
