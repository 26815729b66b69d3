"""The labelled base that all results share."""
