"""How sure an estimate is, with a folder for each question."""
