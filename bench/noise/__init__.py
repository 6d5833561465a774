"""Real noise: `python -m bench.noise` compares each kind with a solve that is told all about it,
and `python -m bench.noise.coverage` asks how often the error bars hold.
"""
