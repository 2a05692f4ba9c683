"""Values as people measure them: with inputs, over uneven steps, in a season, rounded, or within limits."""
