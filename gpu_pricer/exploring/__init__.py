"""Views for a notebook, whose sliders price and draw anew. Start at `explore.py`."""
