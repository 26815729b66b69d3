"""Does the spectrum change at all?"""
