"""Any function of a spectrum, and what can be learnt of it by evaluating it."""
