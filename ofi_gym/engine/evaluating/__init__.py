"""Running any policy for many episodes, through whatever wrappers its environment has."""
