"""Runs any problem that follows the protocol, and knows none of them.

Its rooms, each of which uses only those before it: `compiling`, `problem`, `simulating`, `envs`, `evaluating`.
"""
