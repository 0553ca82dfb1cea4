"""Which curve each asset takes, and what it has at stake. `outputs/losses` tallies the rest."""
