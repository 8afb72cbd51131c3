"""Pictures and tables that show a head and its solve to a person."""
