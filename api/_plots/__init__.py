"""The plots that ``heckzoo.plots`` offers."""
