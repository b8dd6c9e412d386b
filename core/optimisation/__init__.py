"""The steady cycle with the highest COP for a demand."""
