"""Where networks come from: deployment, propagation, lists and seed streams."""
