"""Array algorithms that know nothing of wavelets."""
