"""What a fit hands back: `Result`, spreg's attributes, the reports, `compare`."""
