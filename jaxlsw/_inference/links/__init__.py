"""Where is a link not zero?"""
