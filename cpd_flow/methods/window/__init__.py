"""The window methods, `paper` and `tuned`: an alarm on a sliding statistic, a wait, and a locator."""
