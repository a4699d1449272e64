"""Runs any tensor method on any form: chooses the device, cuts chunks and drives the loop."""
