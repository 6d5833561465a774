"""The hard suite: problems on which a solver that tunes itself can be silently wrong.

It uses only the public interface, so that it also runs on a release.
"""
