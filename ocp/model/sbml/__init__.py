"""An SBML file -> the text of a model file. docs/sbml.md says what is converted and what is refused."""
