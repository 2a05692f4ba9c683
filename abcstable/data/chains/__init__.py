"""What samplers write: a table of draws, CmdStan's CSV, and CODA files."""
