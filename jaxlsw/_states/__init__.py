"""Network states that recur."""
