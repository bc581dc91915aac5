"""From the columns of a policy file to contracts."""
