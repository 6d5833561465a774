"""Other people's models, with no Jacobian: `python -m bench.fits` counts calls and minima."""
