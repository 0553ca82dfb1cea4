"""Jobs: their records, the queue, the workers, the setup cache and the result store."""
