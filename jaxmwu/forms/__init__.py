"""What each kind of problem offers any method: products or an oracle, a repair, a bound."""
