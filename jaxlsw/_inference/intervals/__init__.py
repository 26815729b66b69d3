"""Which values could the spectrum have?"""
