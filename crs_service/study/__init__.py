"""The study: its contexts, treatments and basis functions, and the files they are read from."""
