"""The likelihood fit."""
