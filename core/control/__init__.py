"""From measurements to the next move: estimate the plant, choose a target, and steer to it."""
