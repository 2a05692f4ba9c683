"""The local rounds. Each proposes, simulates, screens the features, and adjusts the nearest draws."""
