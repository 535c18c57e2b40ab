"""What the derivations share: notation, the three checks, the report and the manual's pages."""
