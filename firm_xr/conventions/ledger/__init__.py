"""Account for everything that a file states, so that no statement is passed over in silence."""
