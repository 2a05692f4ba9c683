"""What the order of a series tells: its memory and its rhythm."""
