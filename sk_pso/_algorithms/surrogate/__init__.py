"""The model of past results, and the swarm whose moves it screens."""
