"""How much does the estimate vary?"""
