"""Python behaviours for the IvP helm: their base class, utilities, files and guidance."""
