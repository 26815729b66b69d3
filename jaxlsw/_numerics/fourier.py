"""Lengths at which Fourier transforms are quick."""

from functools import cache


@cache
def fast_length(least: int) -> int:
    """The least even number from `least` up with no prime factor above five."""
    odd = [3**a * 5**b for a in range(5) for b in range(4)]
    return min(each << max((-(-least // each) - 1).bit_length(), 1) for each in odd)
