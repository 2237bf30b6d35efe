"""What holds many keys at once: their cohort, its ledger of public facts, and tables with a row for each."""
