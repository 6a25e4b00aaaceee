"""From a file's metadata to a domain: CF's rules, and the tables of models and mesh formats."""
