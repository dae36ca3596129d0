"""Bags, videos, replay and reports."""
