"""The words for a model's names, times and amounts, which every report shares."""
