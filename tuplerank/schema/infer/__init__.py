"""What a database does not declare, found from names and values together. docs/schema.md lists the rules."""
