"""From a YAML file and overrides to validated settings."""
