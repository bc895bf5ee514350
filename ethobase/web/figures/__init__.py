"""One module of figures for each analysis. Every module here is found by itself."""
