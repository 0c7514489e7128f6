"""The tables of a model file, checked and turned into the parts of a Model."""
