"""Flag error correction of Chamberland and Beverland, Quantum 2, 53 (2018), and its baselines."""
