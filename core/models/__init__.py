"""The static, reduced and switched moving-boundary models: one circuit, three sets of balances."""
