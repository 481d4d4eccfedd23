"""Array types and numerical parts that several subjects share."""
