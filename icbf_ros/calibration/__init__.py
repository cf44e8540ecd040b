"""Fitting the sensor and the survey to one drive, without ground truth: docs/method.md."""
