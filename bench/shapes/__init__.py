"""Jumps, edges, spikes and meshes: ``python -m bench.shapes [jumps edges spikes smooth mesh]``.

The default call, not told the noise, against penalties whose weight is chosen knowing the truth.
"""
