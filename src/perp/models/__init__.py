"""Models: the Markov-modulated perpetuity, the kinds that reduce to it, and their file format."""
