"""Runs both methods, replays their controls and gives the verdict."""
