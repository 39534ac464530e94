"""Questions about one base, asked once or followed as a feed."""
