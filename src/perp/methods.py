"""The names of the methods, apart from their code so that naming one imports nothing."""

SAMPLERS = ("crude", "naive", "state_independent", "state_dependent", "mixture", "regenerative")
METHODS = ("auto", "solver", *SAMPLERS)
