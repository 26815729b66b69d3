"""Trend, seasons and remainder."""
