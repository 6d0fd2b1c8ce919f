"""What a problem is: its protocol, its id, and the spaces that follow from its scales."""
