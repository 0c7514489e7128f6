"""A surveillance export -> the values of each observation, with the time that each one covers."""
