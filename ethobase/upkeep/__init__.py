"""Looking after a lab: deleting, pruning, verifying, backing up, migrating and sharing it."""
