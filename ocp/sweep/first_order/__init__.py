"""The classic sweep: states forward, costates backward, and the controls from their laws."""
