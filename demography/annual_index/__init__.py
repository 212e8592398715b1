"""Collins' maximum-likelihood annual index of abundance."""
