"""Which values could any statistic of the spectrum have?"""
