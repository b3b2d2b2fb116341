"""What the commands share: flags, errors, atomic writes, locks and provenance."""
