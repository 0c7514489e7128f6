"""The successive sweep (Bryson and Ho, 1975), for problems that give no control law."""
