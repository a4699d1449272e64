"""What the tests share with each other and with `experiments/`."""
