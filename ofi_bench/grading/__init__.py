"""A benchmark: the policies that enter it, their scores, and the files of results."""
