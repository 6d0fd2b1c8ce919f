"""The Gymnasium classes, single and batched, and their rendering."""
