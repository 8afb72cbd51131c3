"""One job from files to files, which the forward command and a batch both run."""
