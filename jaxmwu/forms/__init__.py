"""Gives methods what they need of each problem: products or an oracle, a repair and a bound."""
