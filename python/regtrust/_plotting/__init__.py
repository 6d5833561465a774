"""Pictures, as Matplotlib figures that need no display. There are no numerics here."""
