"""Design-based estimation: direct and Laeken indicators, calibration and Pareto tails."""
