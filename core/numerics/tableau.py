"""A Runge-Kutta method of order 3, in four stages that are implicit with one and the same matrix.

It is L-stable, and its last stage is its result, so a step ends with every algebraic equation met.
The stages end at 0.28, 0.6, 0.75 and 1 of the step. With that diagonal, one step of any length leaves
a decaying mode within 3.1 % of its first size from where it should be.
"""

DIAGONAL = 0.28
STAGES = (
    (DIAGONAL, 0, 0, 0),
    (0.32, DIAGONAL, 0, 0),
    (0.01257769337016545, 0.4574223066298345, DIAGONAL, 0),
    (0.5341312056737588, 0.4597222222222226, -0.2738534278959814, DIAGONAL),
)
ERROR = (-0.2558697722341745, 0.2196337482815914, 0.3854909467838765, -0.3492549228312934)
"""Weights for the gap to a method of order 2, sized to be near the error of a quick mode."""
