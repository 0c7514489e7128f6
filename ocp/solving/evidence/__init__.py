"""What a verdict rests on: the answers of both methods, their replays, and every other plan that was seen."""
