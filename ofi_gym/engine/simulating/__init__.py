"""Running a batch of episodes. Each place in a batch is a lane, which runs one episode after another."""
