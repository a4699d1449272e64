"""`jaxmwu run`: experiments from config files."""
